"""The coupling, and evolution and matching of a user's own GPD."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.errors import InputError, check_choice, check_number, warn
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.theory import Theory
from bayesdd.qcd.x_grid import RESOLUTION, XGrid
from bayesdd.qcd.x_space import ChangedGpd
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination


@explains_lack_of_memory
def alpha_s(
    mu: float,
    *,
    matching: str = "resummed",
    alpha_s: float = Theory.alpha_s,
    active_flavours: int | str = Theory.active_flavours,
) -> float:
    """The strong coupling. By default it runs at one loop, with three flavours and Λ = 0.165 GeV.

    Parameters
    ----------
    mu
        The scale in GeV. One so low that αs would exceed 2 is refused.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.

    Returns
    -------
    float
        αs(μ), from the exact solution of its equation at that order.
    """
    return Theory(matching=matching, alpha_s=alpha_s, active_flavours=active_flavours).coupling(mu)


@explains_lack_of_memory
def evolve(
    f: Callable[[Floats], ArrayLike],
    x: ArrayLike,
    *,
    xi: float = 0.0,
    combination: Combination,
    mu0: float,
    mu: float,
    matching: str = "resummed",
    alpha_s: float = Theory.alpha_s,
    active_flavours: int | str = Theory.active_flavours,
) -> Floats:
    """Evolve a non-singlet GPD from one scale to another, up or down: at leading order, or at two loops.

    Where the result diverges, at x = ξ = 0 and possibly at x = 1, it is taken 0.001 inside instead.

    Parameters
    ----------
    f
        Your GPD at this ξ, in the given combination, as a vectorised function on 0 < x < 1.
    x
        The momentum fractions at which the result is wanted, from 0 to 1.
    xi
        One skewness ξ, from -1 to 1.
    combination
        "-" for F(x) + F(-x), which is quarks minus antiquarks, or "+" for F(x) - F(-x), which is their sum.
    mu0, mu
        The scale of `f` and the scale of the result, in GeV.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.

    Returns
    -------
    numpy.ndarray
        The same combination at the scale `mu`, in the shape of `x`.

    Examples
    --------
    Evolution upwards moves quarks away from large x.

    >>> from bayesdd import qcd
    >>> def valence(x):
    ...     return 4 * (1 - x) ** 3
    >>> bool(qcd.evolve(valence, 0.7, combination="-", mu0=2.0, mu=3.0) < valence(0.7))
    True
    """
    theory = Theory(matching=matching, alpha_s=alpha_s, active_flavours=active_flavours)
    return changed_function(theory.evolution(mu0, mu), f, x, xi, combination)


@explains_lack_of_memory
def match(
    f: Callable[[Floats], ArrayLike],
    x: ArrayLike,
    *,
    xi: float = 0.0,
    combination: Combination,
    z: float,
    mu: float,
    scale_factor: float = 1.0,
    inverse: bool = False,
    matching: str = "resummed",
    alpha_s: float = Theory.alpha_s,
    active_flavours: int | str = Theory.active_flavours,
) -> Floats:
    """Match a pseudo-GPD of H or E to MS-bar at the scale μ₀, and then evolve it to `mu`.

    Parameters
    ----------
    f
        Your GPD at this ξ, in the given combination, as a vectorised function on 0 < x < 1.
    x
        The momentum fractions at which the result is wanted, from 0 to 1.
    xi
        One skewness ξ, from -1 to 1.
    combination
        "-" for F(x) + F(-x), which is quarks minus antiquarks, or "+" for F(x) - F(-x), which is their sum.
    z
        The separation of the pseudo-GPD in fm.
    mu
        The MS-bar scale in GeV.
    scale_factor
        A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
        one loop.
    inverse
        Whether to go the other way: `f` is then the GPD at `mu`, and the result is the pseudo-GPD. At two loops
        and ξ ≠ 0 it is found by least squares, which leaves it uncertain by up to a tenth within 0.01 of x = ξ.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.

    Returns
    -------
    numpy.ndarray
        The same combination in MS-bar at `mu`, or at `z` with `inverse`, in the shape of `x`.
    """
    theory = Theory(matching=matching, alpha_s=alpha_s, active_flavours=active_flavours, scale_factor=scale_factor)
    return changed_function(theory.match(z, mu, inverse=inverse), f, x, xi, combination)


def changed_function(
    change: ScaleChange, f: Callable[[Floats], ArrayLike], x: ArrayLike, xi: float, combination: Combination
) -> Floats:
    check_choice("combination", combination, ("-", "+"))
    xi, points = check_number("xi", xi, -1, 1, closed=True), np.asarray(x, dtype=float)
    if not ((points >= 0) & (points <= 1)).all():
        raise InputError(f"x runs from {points.min():g} to {points.max():g}. Give values in [0, 1].")
    if not callable(f):
        raise InputError(
            f"f is a {type(f).__name__}. Give a function of x; interpolate values that you have on a grid."
        )

    def values(at: Floats) -> Floats:
        result = np.asarray(f(at))
        if np.iscomplexobj(result):
            raise InputError("f returned complex values. Give its real and its imaginary part in turn.")
        if result.shape not in ((), at.shape):
            raise InputError(f"f returned the shape {result.shape} for x of shape {at.shape}. Vectorise it.")
        result = result.astype(float) + np.zeros(at.shape)
        if not np.isfinite(result).all():
            raise InputError(f"f is not finite at x = {at[~np.isfinite(result)][0]:.6g}. Mend it there.")
        return result

    if change.is_identity:
        return values(points.ravel()).reshape(points.shape)
    grid, rough = XGrid.graded(xi, pieces=24).refined_for(values)
    if len(rough):
        warn(
            "rough-input",
            f"f jumps or is very rough near x = {rough[0]:.4g}, so the result is less accurate there and below.",
        )
    # A formula often has 0/0 exactly at x = 0 or ξ, where its limit is meant.
    nudged = np.where((points == abs(xi)) & (points < 1), points * (1 - RESOLUTION), np.maximum(points, RESOLUTION / 2))
    return ChangedGpd(change, grid, combination, values)(nudged.ravel()).reshape(points.shape)
