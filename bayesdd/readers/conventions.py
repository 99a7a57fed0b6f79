"""Other people's conventions, and how to get from them to ours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesdd.data.points import LATER_COLUMNS
from bayesdd.errors import InputError, check_choice, check_count, check_number, check_type, warn
from bayesdd.options.inputs import TableOptions
from bayesdd.qcd.constants import HBAR_C
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

_OF_A_FILE = (*ENSEMBLE_COLUMNS, "source", *LATER_COLUMNS)  # constants that a file in our own layout takes too
# The factor to our unit, and the power of the spacing that goes with it.
_UNITS: dict[str, dict[str, tuple[float, int]]] = {
    "pion_mass": {"GeV": (1, 0), "MeV": (1e-3, 0), "lattice": (HBAR_C, -1)},
    "box": {"fm": (1, 0), "sites": (1, 1)},
}


@dataclass(frozen=True, kw_only=True)
class Conventions(TableOptions):
    """See `bayesdd.read` for the meaning of each."""

    def __post_init__(self) -> None:
        cell = str | int | float
        for name, kinds in ("columns", str), ("constants", cell | list | tuple), ("where", cell), ("units", str):
            mapping = getattr(self, name)
            if not isinstance(mapping, Mapping) or not all(isinstance(entry, kinds) for entry in mapping.values()):
                example = {"columns": 'stat = "cov"', "units": 'box = "sites"'}.get(name, 'channel = "H-"')
                raise InputError(f"{name} is {mapping!r}. Give names with their values, such as {example}.")
        for name, unit in self.units.items():
            check_choice("column with a unit:", name, _UNITS)
            check_choice(f"unit of {name}:", unit, _UNITS[name])
        for name in ("minus_t", "flip_imaginary", "flavours"):
            check_type(name, getattr(self, name), bool, "true or false")
        for name in ("sheet", "obs"):
            check_type(name, getattr(self, name), str | None, "its name in quotes")
        if self.z_unit is not None:
            check_number("z_unit", self.z_unit, 0, 1)
        if self.sites is not None:
            check_count("sites", self.sites, 2)
        check_number("replica_floor", self.replica_floor, 0, 1, closed=True)
        check_count("bin_size", self.bin_size, 1)
        if self.tau_exp is not None:
            check_number("tau_exp", self.tau_exp, 0, closed=True)
            if self.obs is None:
                raise InputError("tau_exp is for the Obs of --obs. Leave it out; for other samples use --bin-size.")
        names = [self.names] if isinstance(self.names, str) else self.names
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f'names is {self.names!r}. Give a list, such as ["nu", "value", "error"].')
        object.__setattr__(self, "names", tuple(name.strip() for each in names for name in each.split(",")))

    @property
    def need_a_table(self) -> bool:
        """Whether any is set that has no meaning for a file in our own layout."""
        constants = {name: value for name, value in self.constants.items() if name not in _OF_A_FILE}
        general = {name: getattr(Conventions(), name) for name in ("where", "bin_size", "replica_floor", "flavours")}
        return replace(self, constants=constants, **general) != Conventions()

    def for_file(self, position: int, files: int) -> Conventions:
        """A constant may have a value for each file: as a list, or for those of `_OF_A_FILE` parted by colons.

        An empty one leaves its file as it is.
        """
        constants = {}
        for name, given in self.constants.items():
            values = str(given).split(":") if name in _OF_A_FILE and isinstance(given, str) else given
            values = values if isinstance(values, list | tuple) else [values]
            if len(values) not in (1, files):
                raise InputError(
                    f"the constant {name} has {len(values)} values for {files} files. Give one, or one for each."
                )
            constants[name] = values[position % len(values)]
        return replace(self, constants={name: each for name, each in constants.items() if each != "" or files == 1})

    def kinematics(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        factors = {"z": self.z_unit, "t": -1.0 if self.minus_t else None}
        for name, option in ("z", "z_unit"), ("t", "minus_t"):
            if factors[name] is not None and name not in columns:
                raise InputError(
                    f"{option} is given, but there is no column {name}. Map one to it, or leave {option} out."
                )
        if self.z_unit is not None and np.any(np.nan_to_num(np.ma.filled(columns["z"], 0)) % 1):
            warn(
                "z-unit", "z_unit is given, but not every z is a whole number. If z is in fm already, leave z_unit out."
            )
        for name, unit in self.units.items():
            factor, power = _UNITS[name][unit]
            spacing = columns.get("spacing", self.z_unit) if power else 1.0
            if name not in columns or spacing is None:
                missing = "spacing" if name in columns else name
                raise InputError(
                    f"{name} is said to be in {unit}, but there is no column {missing}. Map one to it with --column."
                )
            columns = columns | {name: columns[name] * factor * spacing**power}
        return {name: column * (factors.get(name) or 1) + 0.0 for name, column in columns.items()}
