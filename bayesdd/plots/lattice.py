"""The paper's checks on the way from correlators to amplitudes."""

import numpy as np
from matplotlib.axes import Axes

from bayesdd.errors import InputError
from bayesdd.lattice.amplitudes import Amplitudes, analyses_of
from bayesdd.lattice.one_set import Example
from bayesdd.plots.style import DATA_STYLE, T_LABEL, axes, label

_METHOD_COLOURS = {"two_state": "C3", "ground_state": "C0", "summation": "C2"}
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


def dispersion(result: Amplitudes, *, ax: Axes | None = None) -> Axes:
    """The ground-state energies against √(m² + p²)."""
    ax, table = axes(ax), result.dispersion
    ax.errorbar(table["momentum"], table["energy"], table["error"], label="fits", **DATA_STYLE)
    momentum = np.linspace(0, 1.05 * float(table["momentum"].max()))
    ax.plot(momentum, np.hypot(float(table["continuum"].min()), momentum), "k:", label="continuum")
    return _finish(ax, result, "Dispersion relation", "|p|  [GeV]", "E  [GeV]")


def ratio(result: Amplitudes, *, example: int = 0, ax: Axes | None = None) -> Axes:
    """The ratio against τ for each T, with the bands of the two-state fit and the summation at the first cut."""
    ax, shown, ts = axes(ax), _example(result, example), analyses_of(result)[0].settings.ts[0]
    for number, (separation, (mean, error)) in enumerate(shown.ratios.items()):
        tau, grey = np.arange(1, separation), str(0.7 * (1 - (number + 1) / len(shown.ratios)))
        name = f"T = {separation}" if number in (0, len(shown.ratios) - 1) else None
        ax.errorbar(tau - separation / 2 + 0.04 * number, mean[tau], error[tau], color=grey, label=name, **DATA_STYLE)
    for method in "two_state", "summation":
        if ts in shown.by_method[method]:
            value, width = shown.by_method[method][ts]
            ax.axhspan(
                value - width, value + width, color=_METHOD_COLOURS[method], alpha=0.3, label=f"{method}, ts = {ts}"
            )
    return _finish(ax, result, shown.title, "τ − T/2", _ELEMENT)


def cut_dependence(result: Amplitudes, *, example: int = 0, ax: Axes | None = None) -> Axes:
    """The ground-state matrix element against the cut ts, for each method."""
    ax, shown = axes(ax), _example(result, example)
    for number, (method, by_cut) in enumerate(shown.by_method.items()):
        if by_cut:
            cuts = np.array(list(by_cut)) + 0.1 * (number - 1)
            ax.errorbar(
                cuts, *np.transpose(list(by_cut.values())), color=_METHOD_COLOURS[method], label=method, **DATA_STYLE
            )
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return _finish(ax, result, shown.title, "ts", _ELEMENT)


def elastic_form_factor(result: Amplitudes, *, name: str = "F1", ax: Axes | None = None) -> Axes:
    """F1, F2 or A5 from z = 0, against -t, for each cut."""
    ax, table = axes(ax), result.form_factors
    for number, ts in enumerate(analyses_of(result)[0].settings.ts):
        own = table.isel(row=(table["name"].values == name) & (table["ts"].values == ts))
        ax.errorbar(0.01 * number - own["t"], own["value"], own["error"], label=f"ts = {ts}", **DATA_STYLE)
    ax.axhline(0, color="gray", linewidth=0.6)
    return _finish(ax, result, f"{name} at z = 0", T_LABEL, name)
