"""A closure study in a few plain sentences."""

import xarray as xr

from bayesdd.formatting import with_error
from bayesdd.studies.closure.scores import scores

# The least coverage, in percent, at which a 68% and a 95% band count as holding.
_FLOORS = {"within_68": 58, "within_95": 88}
_QUANTITIES = {
    "gpd": "the GPD on 0.2 ≤ x ≤ 0.8",
    "moment": "the moments inside the data's range of t",
    "forward": "the moments at t = 0",
}
_SCOPE = (
    "This tests the kinematics, the errors and the prior on simulated data. It cannot see an effect that was not "
    "simulated, such as an error that all of your points share."
)


def verdict(results: xr.Dataset) -> list[str]:
    lines = []
    for method in results["fit_method"].values:
        own = results.sel(fit_method=method)
        findings = [_finding(own, quantity, name) for quantity, name in _QUANTITIES.items()]
        lines += [f"- {text}" for _, text in findings]
        holds = all(passed for passed, _ in findings)
        lines.append(f"Verdict on {method}: {'the bands hold' if holds else 'some bands are TOO NARROW'}.")
    return [_SCOPE, *lines]


def _finding(results: xr.Dataset, quantity: str, name: str) -> tuple[bool, str]:
    mean, error = scores(results, quantity, [])
    covered = " and ".join(f"{with_error(float(mean[key]), float(error[key]))}%" for key in _FLOORS)
    text = f"For {name}, the 68% and 95% bands cover {covered}"
    if _falls_short(mean, error):
        return False, f"{text}: too narrow."
    of_truth, of_truth_error = scores(results, quantity, ["truth"])
    if short := list(results["truth"].values[_falls_short(of_truth, 2 * of_truth_error).values]):
        text += f" over all truths, though less for {', '.join(short)}"
    places = []
    for dim in ("x", "xi", "t") if quantity == "gpd" else ():
        mean, error = scores(results, quantity, [dim])
        # Among so many places, one error would raise false alarms.
        places += [f"{dim} = {value:g}" for value in results[dim].values[_falls_short(mean, 2 * error).values]]
    return not places, f"{text}, but are too narrow at {', '.join(places)}." if places else f"{text}."


def _falls_short(mean: xr.Dataset, margin: xr.Dataset) -> xr.DataArray:
    return xr.concat([mean[key] + margin[key] < floor for key, floor in _FLOORS.items()], "band").any("band")
