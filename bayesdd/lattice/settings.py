"""The choices in going from correlators to amplitudes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesdd.errors import InputError, check_choice, check_count, check_type
from bayesdd.lattice.two_point import TwoPointChoices
from bayesdd.options.inputs import AmplitudeOptions

METHODS = ("two_state", "ground_state", "summation")


@dataclass(frozen=True, kw_only=True)
class AmplitudeSettings(AmplitudeOptions):
    """See `extract_amplitudes` for the meaning of each."""

    def __post_init__(self) -> None:
        if not isinstance(self.ts, list | tuple | range) or not self.ts or len(set(map(str, self.ts))) < len(self.ts):
            raise InputError(f"ts is {self.ts!r}. Give a list of cuts, each once, such as [3, 4].")
        for name, value in [*(("ts", cut) for cut in self.ts), ("bin_size", self.bin_size)]:
            check_count(name, value, 1)
        check_type("sinks", self.sinks, list | tuple | range, "a list of source-sink separations")
        for separation in self.sinks:
            check_count("a source-sink separation", separation, 2)
        check_type("ranges", self.ranges, Mapping, "momenta with their first and last time")
        object.__setattr__(self, "ranges", dict(map(_checked_range, self.ranges.items())))
        for momentum in (0, 0, 0), *self.ranges:
            self.choices_for(momentum)
        check_choice("method", self.method, METHODS)
        check_choice("project", self.project, ("after", "before"))
        check_type("d_term", self.d_term, bool, "true or false")

    def choices_for(self, momentum: tuple[int, ...]) -> TwoPointChoices:
        start, end = self.ranges.get(momentum, (self.t_min, self.t_max))
        return TwoPointChoices(start, end, self.states, self.gap_prior, self.average)


def _checked_range(entry: tuple[Any, Any]) -> tuple[tuple[int, ...], tuple[int, int]]:
    momentum, times = entry
    try:
        x, y, z = map(int, momentum.strip("() ").split(",") if isinstance(momentum, str) else momentum)
        first, last = times
    except TypeError, ValueError:
        raise InputError(
            f"a range is {momentum!r} = {times!r}. Give a momentum and two times, such as 0,0,3 and 3, 12."
        ) from None
    return (x, y, z), (first, last)
