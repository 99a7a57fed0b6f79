"""The choices in going from correlators to amplitudes."""

from dataclasses import dataclass

from bayesdd.errors import InputError, check_choice, check_count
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
        check_count("t_min", self.t_min, 0)
        check_count("t_max", self.t_max, self.t_min + 4)
        check_choice("method", self.method, METHODS)
        check_choice("project", self.project, ("after", "before"))
        if not isinstance(self.d_term, bool):
            raise InputError(f"d_term is {self.d_term!r}. Give true or false.")
