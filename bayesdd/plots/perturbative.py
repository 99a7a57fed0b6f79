"""The paper's figure of matching against pure evolution, for a toy GPD."""

import numpy as np
from matplotlib.axes import Axes

from bayesdd.arrays import Floats
from bayesdd.docstrings import documented
from bayesdd.errors import BayesddWarning, ignoring
from bayesdd.plots import style
from bayesdd.qcd.functions import evolve, match
from bayesdd.qcd.theory import Theory

_X = np.linspace(0, 1, 100)[1:-1]


def _toy(x: Floats) -> Floats:
    return 4 * (1 - x) ** 3


@documented
def matching(*, xi: float = 0.0, z: float = 0.56, mu: float = 2.0, ax: Axes | None = None) -> Axes:
    """What matching, and evolution alone, make of the toy pseudo-GPD 4(1-x)³, as in arXiv:2604.21476.

    Both start at μ₀ = ħc/z, and their bands move μ₀ by √2 either way, as far as perturbation theory reaches. A further
    line is the matching at fixed order.

    Parameters
    ----------
    $xi
    z
        The separation of the pseudo-GPD in fm.
    mu
        The MS-bar scale in GeV.
    $ax

    Returns
    -------
    $result_axes
    """
    ax = style.axes(ax)
    factors = [1.0, *(each.scale_factor for each in Theory().variations(z).values() if each.scale_factor != 1)]
    with ignoring(BayesddWarning):  # the large coupling is what the figure shows
        starts = {
            "evolved": [
                evolve(_toy, _X, xi=xi, combination="-", mu0=each * Theory().matching_scale(z), mu=mu)
                for each in factors
            ],
            "matched": [match(_toy, _X, xi=xi, combination="-", z=z, mu=mu, scale_factor=each) for each in factors],
        }
    curves = style.draw_truth(ax, _X, _toy(_X), "4(1 − x)³")
    for number, (name, own) in enumerate(starts.items()):
        curves += style.draw_band(ax, _X, own[0], [own[0] - np.min(own, 0), np.max(own, 0) - own[0]], number, name)
    fixed = match(_toy, _X, xi=xi, combination="-", z=z, mu=mu, matching="fixed-order")
    curves += style.draw_line(ax, _X, fixed, 2, "fixed order")
    style.frame_along_x(ax, _X, curves, xi)
    ax.set_xlim(0, 1)
    return style.label(ax, f"A toy GPD from z = {z:g} fm, at ξ = {xi:g}", "x", f"μ = {mu:g} GeV", simulated=False)
