"""A closure study in a few plain sentences."""

from typing import Any

import numpy as np
import xarray as xr

from bayesdd.studies.closure.scores import is_scored, rounds_where, scores, with_errors

# The least coverage, in percent, at which a 68% and a 95% band count as holding.
_FLOORS = {"within_68": 58, "within_95": 88}
_QUANTITIES = {
    "gpd": "the GPD on 0.2 ≤ x ≤ 0.8",
    "moment": "the moments inside the data's range of t",
    "forward": "the moments at t = 0",
    "compton_re": "the real part of the Compton form factor",
    "compton_im": "its imaginary part",
    "radius": "the radii",
    "impact": "the mean square impact parameter",
}
_SCOPE = (
    "This tests the kinematics, the errors and the prior on simulated data. It cannot see an effect that was not "
    "simulated, such as an error that all of your points share."
)


_FEWEST_ROUNDS = 20  # of all truths together
# From the best to the worst.
_HOLD, _UNCLEAR, _NARROW = _OUTCOMES = (
    "the bands hold",
    "inconclusive. Run the same command with more --rounds",
    "some bands are TOO NARROW",
)


def verdict(results: xr.Dataset) -> list[str]:
    lines = [_SCOPE]
    for method in results["fit_method"].values:
        own = results.sel(fit_method=method)
        judged = {each: name for each, name in _QUANTITIES.items() if is_scored(own, each)}
        outcomes, texts = zip(*(_finding(own, quantity, name) for quantity, name in judged.items()), strict=True)
        lines += [*(f"- {text}" for text in texts), f"Verdict on {method}: {max(outcomes, key=_OUTCOMES.index)}."]
    return lines


def _finding(results: xr.Dataset, quantity: str, name: str) -> tuple[str, str]:
    mean, error = scores(results, quantity, [])
    covered = " and ".join(f"{each}%" for each in with_errors(mean, error, _FLOORS))
    text = f"For {name}, the 68% and 95% bands cover {covered}"
    if _falls_short(mean, error):
        return _NARROW, f"{text}: too narrow."
    dims = ("x", "xi", "t") if quantity == "gpd" else ()
    places = [f"{dim} = {value:g}" for dim in dims for value in _short_along(results, quantity, dim)]
    has_enough_rounds = results.sizes["truth"] * results.sizes["round"] >= _FEWEST_ROUNDS
    for fit in np.unique(results["channel"]) if has_enough_rounds else ():
        own, own_error = scores(rounds_where(results, "channel", fit), quantity, [])
        if _falls_short(own, 2 * own_error):
            places.append(f"({fit})")
    if places:
        return _NARROW, f"{text}, but are too narrow at {', '.join(places)}."
    if truths := _short_along(results, quantity, "truth"):
        text += f" over all truths, though less for {', '.join(truths)}"
    is_unclear = _falls_short(mean, -error) or not has_enough_rounds
    return _UNCLEAR if is_unclear else _HOLD, f"{text}."


def _short_along(results: xr.Dataset, quantity: str, dim: str) -> list[Any]:
    mean, error = scores(results, quantity, [dim])
    # Among so many places, one error would raise false alarms.
    return list(results[dim].values[_falls_short(mean, 2 * error).values])


def _falls_short(mean: xr.Dataset, margin: xr.Dataset) -> xr.DataArray:
    return xr.concat([mean[key] + margin[key] < floor for key, floor in _FLOORS.items()], "band").any("band")
