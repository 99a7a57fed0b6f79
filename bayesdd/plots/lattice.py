"""The paper's checks on the way from correlators to amplitudes."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from bayesdd.errors import InputError, check_choice
from bayesdd.lattice.amplitudes import Amplitudes, analyses_of
from bayesdd.lattice.one_set import Example
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.plots.style import T_LABEL, axes, colour, draw_points, draw_zero, label, point_style
from bayesdd.vocabulary.arrays import Floats

_METHOD_STYLES = {"two_state": 1, "ground_state": 0, "summation": 2}
_ELEMENT = "Re M⁰  [lattice units]"


def _finish(ax: Axes, result: Amplitudes, title: str, xlabel: str, ylabel: str) -> Axes:
    return label(ax, title, xlabel, ylabel, simulated=bool(analyses_of(result)[0].correlators.simulated))


def examples_of(result: Amplitudes) -> list[Example]:
    return [example for each in analyses_of(result) for example in each.examples]


def _example(result: Amplitudes, number: int) -> Example:
    examples = examples_of(result)
    if number not in range(len(examples)):
        raise InputError(f"example is {number!r}. Give 0 to {len(examples) - 1}; 0 is the pair at rest.")
    return examples[number]


def _draw_ratios(ax: Axes, ratios: Mapping[int, tuple[Floats, Floats]]) -> None:
    for number, (separation, (mean, error)) in enumerate(ratios.items()):
        tau, grey = np.arange(1, separation), str(0.7 * (1 - (number + 1) / len(ratios)))
        name = f"_T = {separation}" if 0 < number < len(ratios) - 1 else f"T = {separation}"  # the legend skips "_"
        style = point_style(number, color=grey)
        draw_points(ax, tau - separation / 2, mean[tau], error[tau], number / 3, label=name, **style)


def _draw_fit(ax: Axes, value: float, error: float, style: int, name: str) -> None:
    ax.axhspan(value - error, value + error, color=colour(style), alpha=0.3, label=name)


@explains_lack_of_memory
def dispersion(result: Amplitudes, *, ax: Axes | None = None) -> Axes:
    """Draw the ground-state energies against the momentum, with the continuum's √(m² + p²).

    Parameters
    ----------
    result
        What `lattice.extract_amplitudes` returned.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, table = axes(ax), result.dispersion
    ax.errorbar(table["momentum"], table["energy"], table["error"], label="fits", **point_style(0))
    momentum = np.linspace(0, 1.05 * float(table["momentum"].max()))
    ax.plot(momentum, np.hypot(float(table["continuum"].min()), momentum), "k:", label="continuum")
    return _finish(ax, result, "Dispersion relation", "|p|  [GeV]", "E  [GeV]")


@explains_lack_of_memory
def ratio(result: Amplitudes, *, example: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the ratio of three- to two-point functions against the operator's time τ, for each sink time T.

    The bands are the two-state fit and the summation method, at the first cut.

    Parameters
    ----------
    result
        What `lattice.extract_amplitudes` returned.
    example
        Which of the pairs of momenta that were kept as examples to draw. Number 0 is the pair at rest.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, shown, ts = axes(ax), _example(result, example), analyses_of(result)[0].settings.ts[0]
    _draw_ratios(ax, shown.ratios)
    for method in "two_state", "summation":
        if ts in shown.by_method[method]:
            _draw_fit(ax, *shown.by_method[method][ts], _METHOD_STYLES[method], f"{method}, ts = {ts}")
    return _finish(ax, result, shown.title, "τ − T/2", _ELEMENT)


@explains_lack_of_memory
def cut_dependence(result: Amplitudes, *, example: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the ground-state matrix element against the excited-state cut ts, for each method.

    Parameters
    ----------
    result
        What `lattice.extract_amplitudes` returned.
    example
        Which of the pairs of momenta that were kept as examples to draw. Number 0 is the pair at rest.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, shown = axes(ax), _example(result, example)
    for number, (method, by_cut) in enumerate(shown.by_method.items()):
        if by_cut:
            values, errors = np.transpose(list(by_cut.values()))
            style = point_style(_METHOD_STYLES[method])
            draw_points(ax, list(by_cut), values, errors, number - 1, label=method, **style)
    ax.set_xticks(sorted({cut for by_cut in shown.by_method.values() for cut in by_cut}))
    return _finish(ax, result, shown.title, "ts", _ELEMENT)


@explains_lack_of_memory
def elastic_form_factor(result: Amplitudes, *, name: str = "F1", ax: Axes | None = None) -> Axes:
    """Draw a form factor from z = 0 against -t, for each cut.

    Grey bars add the other cuts' shifts to the first one's error, in quadrature.

    Parameters
    ----------
    result
        What `lattice.extract_amplitudes` returned.
    name
        The form factor: "F1", "F2", or "A5", which should be zero.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    check_choice("form factor", name, ("F1", "F2", "A5"))
    ax, table = axes(ax), result.form_factors
    cuts = analyses_of(result)[0].settings.ts
    named = table.isel(row=table["name"].values == name)
    first, *others = by_cut = [named.isel(row=named["ts"].values == ts) for ts in cuts]
    comparable = [other for other in others if np.array_equal(other["t"], first["t"])]
    if shifts := [other["value"].values - first["value"].values for other in comparable]:
        total = np.linalg.norm([first["error"].values, *shifts], axis=0)
        ax.errorbar(
            -first["t"], first["value"], total, fmt="none", color="0.75", elinewidth=3.5, label="with the shift"
        )
    for number, (ts, own) in enumerate(zip(cuts, by_cut, strict=True)):
        draw_points(ax, -own["t"], own["value"], own["error"], number, label=f"ts = {ts}", **point_style(number))
    draw_zero(ax)
    return _finish(ax, result, f"{name} at z = 0", T_LABEL, name)


@explains_lack_of_memory
def form_factor_ratio(result: Amplitudes, *, name: str = "F1", example: int = 1, ax: Axes | None = None) -> Axes:
    """Draw a form factor, projected from the ratio at z = 0 before any fit, against τ for each T, with the fit's band.

    Parameters
    ----------
    result
        What `lattice.extract_amplitudes` returned.
    name
        The form factor, "F1" or "F2".
    example
        Which of the pairs of momenta that were kept as examples to draw. Number 0 is the pair at rest.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, shown = axes(ax), _example(result, example)
    check_choice("form factor of this pair:", name, shown.form_factors)
    ratios, (value, error) = shown.form_factors[name]
    _draw_ratios(ax, ratios)
    _draw_fit(ax, value, error, 1, f"fit, ts = {analyses_of(result)[0].settings.ts[0]}")
    return _finish(ax, result, f"{shown.title.rpartition(', z')[0]}, z = 0", "τ − T/2", name)
