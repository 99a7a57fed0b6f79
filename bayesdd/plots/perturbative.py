"""The paper's figure of matching against pure evolution, for a toy GPD."""

import numpy as np
from matplotlib.axes import Axes

from bayesdd.errors import BayesddWarning, ignoring
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.plots import style
from bayesdd.qcd.functions import changed_function
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Floats

_X = np.linspace(0, 1, 100)[1:-1]


def _toy(x: Floats) -> Floats:
    return 4 * (1 - x) ** 3


@explains_lack_of_memory
def matching(
    *,
    xi: float = 0.0,
    z: float = 0.56,
    mu: float = 2.0,
    ax: Axes | None = None,
    matching: str = Theory.matching,
    alpha_s: float = Theory.alpha_s,
    active_flavours: int | str = Theory.active_flavours,
) -> Axes:
    """What matching, and evolution alone, make of the toy pseudo-GPD 4(1-x)³, as in arXiv:2604.21476.

    Both start at the matching scale μ₀, and their bands vary μ₀ as the error of matching does, as far as perturbation
    theory reaches. A further line is the matching at one loop, or by the other of the one-loop prescriptions.

    Parameters
    ----------
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    z
        The separation of the pseudo-GPD in fm.
    mu
        The MS-bar scale in GeV.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax = style.axes(ax)
    theory = Theory(matching=matching, alpha_s=alpha_s, active_flavours=active_flavours)
    variations = theory.variations(z).values()
    scales = [theory, *(each for each in variations if each.scale_factor != 1)]

    def changed(change: ScaleChange) -> Floats:
        return changed_function(change, _toy, _X, xi, "-")

    with ignoring(BayesddWarning):  # the large coupling is what the figure shows
        starts = {
            "evolved": [changed(each.evolution(each.matching_scale(z), mu)) for each in scales],
            "matched": [changed(each.match(z, mu)) for each in scales],
        }
    curves = style.draw_truth(ax, _X, _toy(_X), "4(1 − x)³")
    for number, (name, own) in enumerate(starts.items()):
        curves += style.draw_band(ax, _X, own[0], [own[0] - np.min(own, 0), np.max(own, 0) - own[0]], number, name)
    for other in (each for each in variations if each.scale_factor == 1):
        curves += style.draw_line(ax, _X, changed(other.match(z, mu)), 2, other.variation.replace("-", " "))
    style.frame_along_x(ax, _X, curves, xi)
    ax.set_xlim(0, 1)
    return style.label(ax, f"A toy GPD from z = {z:g} fm, at ξ = {xi:g}", "x", f"μ = {mu:g} GeV", simulated=False)
