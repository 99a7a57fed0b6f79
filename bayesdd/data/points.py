"""Points: which functional of which double distribution each row of a table stands for."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdd.basis.mesh import Mesh
from bayesdd.errors import InputError, suggestion
from bayesdd.messages.limits import POINTS_AT_ONCE
from bayesdd.storage.text import plain
from bayesdd.vocabulary.arrays import Booleans, Floats, Integers
from bayesdd.vocabulary.channels import CHANNELS, GPDS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, LABELS, Label, same_label

# The columns of each kind of functional. A row is of the kind whose first column it fills.
KINDS = {
    "amplitude": ("nu", "nubar"),
    "moment": ("n", "k"),
    "gpd": ("x", "xi"),
    "window": ("x_min", "x_max", "sharpness", "xi"),
    "dd": ("beta", "alpha"),
    "compton": ("compton", "xi"),
}
COMPTON_PARTS = {"re": 0, "im": 1}  # as the column compton holds them
FUNCTIONAL_COLUMNS = tuple(dict.fromkeys(name for names in KINDS.values() for name in names))
LABEL_COLUMNS = tuple(LABELS)
# Each relative error that rows share, and the column whose text says which rows do.
NUISANCE_COLUMNS = {"relative_normalisation_error": "normalisation_group", "relative_spacing_error": "spacing_group"}
NUMERIC_COLUMNS = (*FUNCTIONAL_COLUMNS, "t", *LABEL_COLUMNS, *NUISANCE_COLUMNS)
OPTIONAL_TEXTS = (*NUISANCE_COLUMNS.values(), "flavour")
TEXT_COLUMNS = ("channel", "source", *OPTIONAL_TEXTS)
POINT_COLUMNS = ("channel", *NUMERIC_COLUMNS, "source", *OPTIONAL_TEXTS)
# Formats before version 3 lack these, so a table may have columns of its own with names like theirs.
LATER_COLUMNS = (*NUISANCE_COLUMNS, *OPTIONAL_TEXTS)
EXPERIMENT = "experiment"  # the source that is no lattice calculation
ISOVECTOR = "u-d"  # what an empty flavour means
# Each flavour, and a pattern for its spellings in lower case without spaces.
FLAVOURS = {
    "u": "u|up",
    "d": "d|down",
    ISOVECTOR: "u(-|m|minus)d|up-down|iso-?vector",
    "u+d": r"u(\+|p|plus)d|up\+down|iso-?scalar",
    "proton": "proton",
    "neutron": "neutron",
}

_DEFAULTS = {"nubar": 0, "k": 0, "xi": 0, "sharpness": 1, "alpha": 0}
_MAX_IOFFE_TIME = 1e4
_MAX_MOMENT = 200
_LEAST_XI = 1e-3
_LABEL_DECIMALS = 9
_SINGLE_PRECISION = 2e-7  # relative, of a product of two numbers
_HEAVIEST_PION = 10  # GeV
_FEWEST_SITES, _LARGEST_BOX = 12, 50
T_TOLERANCE = 1e-9


class Half(NamedTuple):
    """The points at `rows` have `weight` times the value of `points`, which are all in one channel."""

    rows: Integers
    points: Points
    weight: Floats


@dataclass(frozen=True, eq=False)
class Points:
    """Checked kinematics. `points["nu"]` is a column, with NaN where it does not apply."""

    channel: NDArray[np.str_]
    columns: Mapping[str, Floats]
    places: NDArray[np.str_]  # how messages name each row, such as "data.csv, line 14"
    source: NDArray[np.str_]  # the calculation that each row comes from, or EXPERIMENT; "" if none is given
    texts: Mapping[str, NDArray[np.str_]] = field(default_factory=dict)  # those of OPTIONAL_TEXTS that any row fills

    @classmethod
    def build(
        cls, channel: ArrayLike, columns: Mapping[str, ArrayLike], places: ArrayLike, source: ArrayLike = ""
    ) -> Self:
        """Fill in the defaults and check every row.

        A masked entry or an absent column takes its default. NaN only ever means "does not apply",
        so a NaN that came from a failed computation cannot turn into a default. `columns` may hold texts too.
        """
        places = np.asarray(places, dtype=str)
        filled = {name: np.full(len(places), np.nan) for name in NUMERIC_COLUMNS}
        blank = {name: np.ones(len(places), dtype=bool) for name in NUMERIC_COLUMNS}
        columns = {"source": source, **columns}
        texts = {
            name: np.broadcast_to(tidy_texts(name, columns[name]), places.shape)
            for name in ("source", *OPTIONAL_TEXTS)
            if name in columns
        }
        for name in columns.keys() - TEXT_COLUMNS:
            masked = np.ma.asarray(columns[name], dtype=float)
            filled[name][:], blank[name][:] = masked.filled(np.nan), np.ma.getmaskarray(masked)
        channel = np.broadcast_to(np.asarray(channel, dtype=str), places.shape)
        # A moment's parity tells its channel.
        is_odd = np.nan_to_num(filled["n"], posinf=0, neginf=0) % 2 == 1
        for gpd, halves in GPDS.items():
            if (is_bare := (channel == gpd) & ~np.isnan(filled["n"])).any():
                channel = np.where(is_bare, np.where(is_odd, *halves), channel)
        points = cls(channel, filled, places, texts["source"], _filled(texts, OPTIONAL_TEXTS))
        points.refuse(
            ~np.isin(channel, list(CHANNELS)) & ~(points.is_whole & points.is_kind("gpd")),
            f"unknown channel {{channel!r}}. {suggestion('', CHANNELS)} "
            f"{', '.join(GPDS)} alone serve with x, for moments, and for a table with the columns re and im.",
        )
        filled["t"][blank["t"]] = 0
        # The D-term depends on ν̄ and α alone.
        for first, second in KINDS["amplitude"], KINDS["dd"]:
            filled[first][blank[first] & points.of_channel("is_d_term") & ~np.isnan(filled[second])] = 0
        for first, *others in KINDS.values():
            for name in _DEFAULTS.keys() & others:
                filled[name][blank[name] & ~np.isnan(filled[first])] = _DEFAULTS[name]
        for name in LABEL_COLUMNS:
            filled[name] = _as_written(filled[name])
        points._check_columns()
        points._check_ranges()
        points._check_ensemble()
        return points

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in TEXT_COLUMNS:
            return {"channel": self.channel, "source": self.source, **self.texts}.get(name, np.full(len(self), ""))
        return self.columns[name]

    def cell(self, name: str, row: int) -> str | float | None:
        """None for an empty number."""
        value = self[name][row].item()
        return value if name in TEXT_COLUMNS or not np.isnan(value) else None

    def has_any(self, name: str, values: Sequence[Any]) -> Booleans:
        """The rows with one of these values in that column. A whole GPD has each of its channels."""
        if name in TEXT_COLUMNS:
            return np.isin(self[name], [*values, *(CHANNELS[each].gpd for each in values if name == "channel")])
        found = [np.isnan(self[name]) if value is None else self.has_label(name, value) for value in values]
        return np.any([np.zeros(len(self), dtype=bool), *found], axis=0)

    def take(self, rows: Integers | Booleans) -> Points:
        columns = {name: column[rows] for name, column in self.columns.items()}
        texts = _filled({name: column[rows] for name, column in self.texts.items()}, OPTIONAL_TEXTS)
        return Points(self.channel[rows], columns, self.places[rows], self.source[rows], texts)

    @staticmethod
    def concatenate(parts: list[Points]) -> Points:
        return Points(
            np.concatenate([part.channel for part in parts]),
            {name: np.concatenate([part[name] for part in parts]) for name in NUMERIC_COLUMNS},
            np.concatenate([part.places for part in parts]),
            np.concatenate([part.source for part in parts]),
            {name: np.concatenate([each[name] for each in parts]) for part in parts for name in part.texts},
        )

    def batches(self) -> Iterator[Points]:
        """Parts that are small enough to work on at once."""
        return map(self.take, np.array_split(np.arange(len(self)), -(-len(self) // POINTS_AT_ONCE)))

    @property
    def names_an_ensemble(self) -> bool:
        return not self.used_columns().keys().isdisjoint(ENSEMBLE_COLUMNS)

    @property
    def is_whole(self) -> Booleans:
        """The rows of a whole GPD, such as H on -1 ≤ x ≤ 1."""
        return np.isin(self.channel, list(GPDS))

    def of_channel(self, attribute: str) -> np.ndarray:
        """That attribute of each row's `Channel`, such as "is_even". A whole GPD has that of its even channel."""
        table = CHANNELS | {gpd: CHANNELS[even] for gpd, (even, _) in GPDS.items()}
        values = np.array([getattr(channel, attribute) for channel in table.values()])
        return values[(self.channel[:, None] == list(table)).argmax(axis=1)]

    def halves(self) -> dict[str, Half]:
        """What each channel contributes to these points: F(x) = ½ F⁽⁻⁾(x) + ½ F⁽⁺⁾(x) for a whole GPD.

        x keeps its sign, since a channel's rows have that channel's parity.
        """
        weight = np.where(self.is_whole, 0.5, 1.0)
        return {
            name: Half(rows, self.take(rows).in_channel(name), weight[rows])
            for name, channel in CHANNELS.items()
            if len(rows := np.flatnonzero(np.isin(self.channel, [name, channel.gpd])))
        }

    def is_kind(self, kind: str) -> Booleans:
        return ~np.isnan(self[KINDS[kind][0]])

    def used_columns(self) -> dict[str, Floats]:
        return {name: column for name, column in self.columns.items() if not np.isnan(column).all()}

    def used_texts(self) -> dict[str, NDArray[np.str_]]:
        """The columns of text that any row fills, the channel aside."""
        return _filled({"source": self.source, **self.texts}, TEXT_COLUMNS)

    def kinematics(self) -> dict[str, Floats]:
        """The used columns that say what is measured, and not how well."""
        return {name: column for name, column in self.used_columns().items() if name not in NUISANCE_COLUMNS}

    @property
    def flavour(self) -> NDArray[np.str_]:
        """That column, with u-d for an empty cell."""
        return np.where(self["flavour"] == "", ISOVECTOR, self["flavour"])

    @property
    def quantity(self) -> NDArray[np.str_]:
        """The channel and flavour of each row, as one text. Rows that differ in it never measure the same."""
        return self.channel + " " + self.flavour + " "

    def label_of(self, row: int) -> Label:
        numbers: Any = {name: float(self[name][row]) for name in LABEL_COLUMNS if not np.isnan(self[name][row])}
        return Label(str(self.channel[row]), **numbers)

    def with_columns(self, **columns: ArrayLike) -> Points:
        """NaN empties a column."""
        return Points.build(self.channel, {**self.columns, **self.texts, **columns}, self.places, self.source)

    def with_source(self, source: ArrayLike) -> Points:
        return self.with_columns(source=source)

    def with_merged_labels(self) -> Points:
        """Values that are one label all get the shortest spelling among them, so that `==` groups them."""
        columns = dict(self.columns)
        for name in self.used_columns().keys() & LABEL_COLUMNS:
            values, index = np.unique(self[name], return_inverse=True)
            for alike in np.split(values, np.flatnonzero(~same_label(values[:-1], values[1:])) + 1):
                alike[:] = min(alike, key=lambda value: len(f"{value:.9g}"))
            columns[name] = values[index]
        return replace(self, columns=columns)

    def in_channel(self, channel: str) -> Points:
        return replace(self, channel=np.full(len(self), channel))

    def belong_to(self, name: str) -> Booleans:
        """The rows of a channel; or those of a whole GPD and of its two channels."""
        return np.isin(self.channel, [name, *GPDS.get(name, ())])

    def by_source(self) -> dict[str, Integers]:
        """The rows of each source, in order of first appearance."""
        return {str(self.source[rows[0]]): rows for rows in groups_of(self.source)}

    def by_ensemble(self) -> dict[tuple[float, ...], Integers]:
        """The rows of each spacing, pion mass and box, in order of first appearance; -1 where a column is empty."""
        table = np.nan_to_num(np.column_stack([self[name] for name in ENSEMBLE_COLUMNS]), nan=-1)
        return {tuple(table[rows[0]].tolist()): rows for rows in groups_of(*table.T)}

    def by_label(self) -> dict[Label, Integers]:
        """The rows of each channel, z, ts, mu and ensemble, in order of first appearance."""
        groups = groups_of(self.channel, *(self[name] for name in LABEL_COLUMNS))
        return {self.label_of(rows[0]): rows for rows in groups}

    def has_label(self, name: str, value: float) -> Booleans:
        return same_label(self[name], value)

    def fit_for(self, label: Label) -> Booleans:
        """The rows that the reconstruction `label` can predict. An empty cell fits any, and so does a
        reconstruction that has no ts, that is in MS-bar and has no z, or that is of all ensembles."""
        fitting = self.belong_to(label.channel)
        serves_any = {"ts": True, "z": label.serves_any_z} | dict.fromkeys(ENSEMBLE_COLUMNS, label.physical)
        for name, is_general in serves_any.items():
            if (value := label.numbers().get(name)) is not None or not is_general:
                fitting &= np.isnan(self[name]) | self.has_label(name, np.nan if value is None else value)
        return fitting

    def describe(self, row: int) -> str:
        """The functional of one row, such as 'n = 3, k = 2, t = -0.33', with its labels if others differ."""
        names = [name for name in self.kinematics() if name not in LABEL_COLUMNS or np.ptp(self[name]) > 0]
        return ", ".join(f"{name} = {self[name][row]:.4g}" for name in names if not np.isnan(self[name][row]))

    def refuse(self, bad: Booleans, explain: str | Callable[[int], str]) -> None:
        """Raise an error at the first bad row, if there is one. A text may quote that row's cells, as in "{t:g}"."""
        if bad.any():
            row = int(bad.argmax())
            cells = {name: column[row] for name, column in self.columns.items()} | {"channel": str(self.channel[row])}
            raise InputError(f"{self.place_of(bad)}: {explain(row) if callable(explain) else explain.format(**cells)}")

    def place_of(self, rows: Booleans) -> str:
        more = f" (and {rows.sum() - 1} more like it)" if rows.sum() > 1 else ""
        return f"{self.places[rows.argmax()]}{more}"

    def check_inside(self, mesh: Mesh) -> None:
        self.refuse(
            self["t"] < mesh.t_min - T_TOLERANCE,
            f"t = {{t:g}} GeV² is outside the mesh, [{mesh.t_min:g}, 0].\nDrop the point, or fit on a longer mesh: "
            f"--t-min {np.floor(self['t'].min(initial=0) * 10) / 10:g}, or Mesh(t_min=...) in Python.",
        )

    def _require(self, *rules: tuple[str, Booleans, str]) -> None:
        """Each rule is a column, where it is valid, and what to say otherwise. An empty cell obeys every rule."""
        for name, valid, remedy in rules:
            self.refuse(~valid & ~np.isnan(self[name]), f"{name} = {{{name}:g}}, but {remedy}.")

    def _check_columns(self) -> None:
        self._require(*((name, np.isfinite(column), "it must be finite") for name, column in self.columns.items()))
        self.refuse(np.isnan(self["t"]), "t is NaN. Give the momentum transfer in GeV².")
        firsts = ", ".join(names[0] for names in KINDS.values())
        kinds = np.sum([self.is_kind(kind) for kind in KINDS], axis=0)
        self.refuse(kinds == 0, f"this row names no functional. Give a number in one of: {firsts}.")
        self.refuse(kinds > 1, f"this row names several functionals. Fill only one of: {firsts}.")
        for name in FUNCTIONAL_COLUMNS:
            owners = [kind for kind, names in KINDS.items() if name in names]
            applies = np.any([self.is_kind(kind) for kind in owners], axis=0)
            hint = " (an amplitude takes nubar = nu × xi)" if name == "xi" else ""
            companions = " or ".join(KINDS[kind][0] for kind in owners)
            self._require((name, applies, f"it goes only with {companions}{hint}. Leave it empty"))
            self.refuse(applies & np.isnan(self[name]), f"{name} is missing or NaN. Give a number, even if 0.")

    def _check_ranges(self) -> None:
        t, xi, n, k, is_d_term = self["t"], self["xi"], self["n"], self["k"], self.of_channel("is_d_term")
        is_allowed_xi = is_d_term | ~self.is_kind("compton") | ((xi >= _LEAST_XI) & (xi <= 1 - _LEAST_XI))
        self._require(
            ("t", np.abs(t) < 1000, "t is in GeV², and this looks like MeV². Divide it by 10⁶"),
            (
                "t",
                t <= T_TOLERANCE,
                "t is zero or negative, in GeV². Check its sign, which --minus-t reverses. If this is a column T that "
                "holds something else, pass it over with --column T=",
            ),
            ("z", self["z"] >= 0, "z is a positive separation in fm. Give |z|, and keep the sign in nu"),
            ("mu", self["mu"] > 0, "mu is a positive scale in GeV"),
            *((v, np.abs(self[v]) <= _MAX_IOFFE_TIME, f"the limit is ±{_MAX_IOFFE_TIME:g}") for v in ("nu", "nubar")),
            *((name, np.abs(self[name]) <= 1, "it must lie in [-1, 1]") for name in ("x", "xi", "x_min", "x_max")),
            ("x_max", self["x_max"] > self["x_min"], "it must exceed x_min"),
            ("sharpness", (self["sharpness"] > 0) & (self["sharpness"] <= 1000), "it must lie in (0, 1000]"),
            ("compton", np.isin(self["compton"], list(COMPTON_PARTS.values())), "it is re or im"),
            ("xi", is_allowed_xi, f"a Compton form factor needs xi from {_LEAST_XI:g} to {1 - _LEAST_XI:g}"),
            *((name, (self[name] >= 0) & (self[name] <= 1), "it must lie in [0, 1]") for name in KINDS["dd"]),
            ("n", np.isin(n, range(1, _MAX_MOMENT + 1)), f"n is a whole number, 1 to {_MAX_MOMENT}"),
            ("k", (k % 2 == 0) & (k >= 0) & (k < n), "k is even, from 0 to n - 1"),
            ("k", (k == 0) | ~is_d_term, "the D-term's moments C_n have no k. Leave it empty"),
            *((name, self[name] >= 0, "a relative error is not negative. Give its size") for name in NUISANCE_COLUMNS),
            *(
                (name, self[name] < 1, "it is a fraction below 1, and this looks like a percentage. Write 2% as 0.02")
                for name in NUISANCE_COLUMNS
            ),
        )
        even, odd = (", ".join(name for name in CHANNELS if CHANNELS[name].is_even == on) for on in (True, False))
        self.refuse(
            self.is_kind("moment") & ((n % 2 == 1) != self.of_channel("is_even")),
            "the moment n = {n:g} does not belong to {channel}. "
            f"Odd n belongs to {even}, and even n to {odd}: change the channel or n.",
        )

    def _check_ensemble(self) -> None:
        spacing, mass, box = (self[name] for name in ENSEMBLE_COLUMNS)
        self._require(
            (
                "spacing",
                (spacing >= 0) & (spacing < 1),
                "the lattice spacing is in fm, from 0 to 1. Convert it, or pass over another column of this name with "
                "--column spacing=",
            ),
            ("pion_mass", mass > 0, "it is a positive mass in GeV"),
            (
                "pion_mass",
                mass < _HEAVIEST_PION,
                "it is in GeV, and this looks like MeV. Divide it by 1000, or give --unit pion_mass=MeV",
            ),
            (
                "box",
                (box < _FEWEST_SITES) | ((box % 1 != 0) & (box < _LARGEST_BOX)),
                "it is the lattice's extent in fm, and this looks like sites. Multiply it by the spacing, or give "
                "--unit box=sites",
            ),
            ("box", box > np.nan_to_num(self["z"]), "it is the lattice's extent in fm, and must exceed z"),
        )


def groups_of(*columns: np.ndarray, fewest: int = 1) -> list[Integers]:
    """The groups of at least `fewest` rows that agree in all columns, even in NaN, in order of first appearance."""
    group = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        values, index = np.unique(column, return_inverse=True)
        group = np.unique(group * len(values) + index, return_inverse=True)[1]
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    spans = np.column_stack([np.cumsum(sizes) - sizes, np.cumsum(sizes)])[sizes >= fewest]
    return sorted((order[start:end] for start, end in spans), key=lambda rows: rows[0])


def tidy_texts(column: str, given: ArrayLike) -> NDArray[np.str_]:
    """Any text is kept, but the known flavours and `EXPERIMENT` get our spelling.

    A DataFrame's empty cell is NaN or None, and macOS writes an accent as a character of its own.
    """
    patterns = {"": "nan|none|<na>"} | {"flavour": FLAVOURS, "source": {EXPERIMENT: EXPERIMENT}}.get(column, {})

    def tidy(text: str) -> str:
        letters = re.sub(r"[\s_'()]", "", plain(text)).lower() if column == "flavour" else text.lower()
        return next((ours for ours, pattern in patterns.items() if re.fullmatch(pattern, letters)), text)

    written, index = np.unique(np.asarray(given, dtype=str), return_inverse=True)
    return np.array([tidy(unicodedata.normalize("NFC", text.strip())) for text in written.tolist()], dtype=str)[index]


def _filled(texts: Mapping[str, NDArray[np.str_]], names: Sequence[str]) -> dict[str, NDArray[np.str_]]:
    return {name: texts[name] for name in names if name in texts and (texts[name] != "").any()}


def _as_written(column: Floats) -> Floats:
    """Single precision keeps six digits: it makes 0.47 into 0.4699999988, which must not reach a file's name."""
    values, index = np.unique(column, return_inverse=True)
    short = np.array([float(f"{value:.6g}") for value in values])
    return np.where(np.isclose(values, short, _SINGLE_PRECISION, 0), short, values).round(_LABEL_DECIMALS)[index]


def is_skewed(points: Points) -> Booleans:
    """The rows that depend on the profile in α."""
    return np.nan_to_num([points[name] for name in ("nubar", "k", "xi")]).any(axis=0)


def skewness_of(points: Points, of_moments: float) -> Floats:
    """Each row's |ξ|, up to 1. A moment with k > 0 holds at every ξ, as the DD does, and gets `of_moments`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.fmax(np.abs(points["xi"]), np.abs(points["nubar"] / points["nu"]))
    return np.where((points["k"] > 0) | points.is_kind("dd"), of_moments, np.nan_to_num(own).clip(max=1))


def are_forward(points: Points) -> bool:
    """Whether they are all at ξ = 0, so that any other skewness would show only the prior."""
    return not is_skewed(points).any()


def away_from_zero(points: Points) -> Floats:
    """Their t, less those at 0 if there are others: a PDF's many points say nothing of the range in t."""
    return points["t"][(points["t"] < 0) | (not points["t"].any())]


def without_ensemble(points: Points) -> Points:
    return points.with_columns(**dict.fromkeys(ENSEMBLE_COLUMNS, np.nan))
