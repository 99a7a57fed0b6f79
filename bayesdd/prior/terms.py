"""`Term`: one Gaussian process of the model, as plain data that a user can print and change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from itertools import starmap
from typing import Any

import numpy as np

from bayesdd.data.flavours import QUARKS
from bayesdd.data.points import NUMERIC_COLUMNS, TEXT_COLUMNS
from bayesdd.errors import InputError, check_choice, check_number, check_type
from bayesdd.messages.formatting import Table
from bayesdd.prior.formulas import arguments_of, names_in
from bayesdd.prior.kernels import BuiltInKernel, Kernel, hyperparameters_of, kernel_from
from bayesdd.prior.means import MEANS, MESH_COORDINATES, Mean, positional_count
from bayesdd.vocabulary.arrays import Tensor
from bayesdd.vocabulary.channels import CHANNELS, GPDS

DD = "dd"
# Each is the `kernel` of a term that is one unit normal number times a known shift of the data.
NUISANCES = ("matching", "normalisation", "scale_setting")
# What a weight may depend on. `position` counts the data, for a function that no formula can express.
WEIGHT_COLUMNS = (*NUMERIC_COLUMNS, *QUARKS, "position")


@dataclass(frozen=True)
class Term:
    """One Gaussian process f on the mesh. Each row that sees it gains its weight times what f gives for that row.

    A model is a sum of independent terms, one of which is the double distribution (DD) itself. `default_terms` shows
    them, `dataclasses.replace` changes one, and the option `terms` of `fit` takes them. In a weight, a kernel or a
    mean, a name is a column of the data or a hyperparameter.

    Parameters
    ----------
    kernel
        The prior covariance of f. It is one of ours, such as `ExtendedKernel(roughness=3, l_t="l_t")`, in which an
        omitted argument is fixed at its default; its name, or a mapping with its `name` and its arguments; or a
        function `kernel(mesh, ...)` whose further arguments are hyperparameters. The function returns the covariance
        among the mesh's vertices and that among its knots in t.
        "normalisation", "scale_setting" and "matching" make the term one unit normal number, times the change of each
        row with a unit relative change of the normalisation or the lattice spacing, or with another matching.
    weight
        A formula such as `"size * (z / 0.5)**2"`, or a function whose arguments have such names. The columns `u`
        and `d` are the shares of those quarks in the row's flavour. A formula has
        arithmetic, comparisons and NumPy's functions of single numbers, such as `exp`, `maximum` and `where`.
        A function gets whole columns as arrays. In a joint fit of z, the option `spacing` stands in for that column.
    mean
        The prior mean of f: "zero", "radyushkin", a formula in `beta`, `alpha`, `t` and hyperparameters, or a function
        `mean(beta, alpha, t, ...)` whose further arguments are hyperparameters.
    where
        For any columns, the values whose rows see the term, as in `{"source": ["ETMC"]}`. With `channel`, a row of a
        whole GPD sees it in that half only.
    physical
        Whether it is a part of every result, as the pion cloud is. Otherwise it is an effect in the data, and a
        prediction includes it only if it names the source or the ensemble that the term depends on.
    part
        The part of the error budget that it belongs to. By default it has its own, under its name.
    profile
        A formula in `beta`, `alpha` and hyperparameters that multiplies the kernel's width.
    matched
        Whether f is matched and evolved to each row's scale as the DD is. By default it is, unless it is an effect in
        the data whose weight depends on z or ts.
    vanishes_at_origin
        Whether f gives exactly zero at ν = ν̄ = t = 0, as any correction to a reduced ratio must.
    data_only
        Whether no prediction includes it, even one that names its source or its ensemble.

    Examples
    --------
    >>> import bayesdd
    >>> term = bayesdd.Term(bayesdd.ExtendedKernel(roughness=3), "contact_size * (spacing * nu / z)**2")
    >>> term.physical
    False
    """

    kernel: Kernel | Mapping[str, Any] | str
    weight: str | Callable[..., Tensor] = "1"
    _: KW_ONLY
    mean: Mean | str | None = None
    where: Mapping[str, Any] | None = None
    physical: bool = False
    part: str | None = None
    profile: str = "1"
    matched: bool | None = None
    vanishes_at_origin: bool = False
    data_only: bool = False

    def __post_init__(self) -> None:
        if self.kernel not in NUISANCES:
            object.__setattr__(self, "kernel", kernel_from(self.kernel))
        if isinstance(self.weight, int | float):
            object.__setattr__(self, "weight", repr(check_number("the weight", self.weight)))
        for name, (kind, wanted) in _TYPES.items():
            check_type(name, getattr(self, name), kind, wanted)
        object.__setattr__(
            self, "where", {name: _values(name, each) for name, each in (self.where or {}).items()} or None
        )
        hyperparameter_names(self)  # which refuses what is no formula
        if self.physical and (self.data_only or self.kernel in NUISANCES or {*(self.where or ())} - {"channel"}):
            raise InputError(
                "a physical term is a part of every result, so it is neither a nuisance nor data_only, and its `where` "
                "names only a channel. Leave one of them out."
            )


_TYPES: dict[str, tuple[Any, str]] = {
    "weight": (str | Callable, "a formula in quotes, or a function"),
    "mean": (str | Callable | None, "'radyushkin', a formula, or a function of (beta, alpha, t)"),
    "where": (Mapping | None, "columns with their values, such as {'source': ['ETMC']}"),
    "part": (str | None, "the name of a part of the budget"),
    "profile": (str, "a formula in quotes"),
    "matched": (bool | None, "true or false"),
} | dict.fromkeys(("physical", "vanishes_at_origin", "data_only"), (bool, "true or false"))


def _values(column: str, given: Any) -> list[Any]:
    """Those of one column of `where`. None or NaN stands for an empty cell, and a GPD for its two channels."""
    check_choice("column in `where`:", column, (*TEXT_COLUMNS, *NUMERIC_COLUMNS))
    values = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    if column == "channel":
        for name in values:
            check_choice("channel in `where`:", name, {**GPDS, **CHANNELS})
        return [channel for name in values for channel in GPDS.get(name, [name])]
    if column in TEXT_COLUMNS:
        return list(map(str, values))
    return [None if each is None or each != each else check_number(f"{column} in `where`", each) for each in values]


def hyperparameter_names(term: Term) -> dict[str, bool]:
    """Each that the term depends on, and whether it must have a value, or else has a function's default."""
    own = hyperparameters_of(term.kernel).values()
    names = {name: True for formula in own if isinstance(formula, str) for name in names_in(formula)}
    if callable(term.kernel):
        names |= dict(list(arguments_of(term.kernel).items())[1:])
    if callable(term.mean):
        further = list(arguments_of(term.mean).items())[positional_count(term.mean) :]
        names |= {name: needed for name, needed in further if name not in MESH_COORDINATES}
    for formula, coordinates in (term.profile, ("beta", "alpha")), (term.mean, MESH_COORDINATES):
        if isinstance(formula, str) and formula not in MEANS:
            names |= {name: True for name in names_in(formula) if name not in coordinates}
    return names | {name: needed for name, needed in weight_names(term).items() if name not in WEIGHT_COLUMNS}


def weight_names(term: Term) -> dict[str, bool]:
    return arguments_of(term.weight) if callable(term.weight) else dict.fromkeys(names_in(term.weight), True)


def channels_of(term: Term, fitted: Sequence[str]) -> list[str]:
    """Those of a fit's channels that it adds to."""
    return [each for each in fitted if each in (term.where or {}).get("channel", fitted)]


def described(term: Term) -> dict[str, str]:
    """Each field that has not its default, as text."""
    given = {each.name: value for each in fields(term) if (value := getattr(term, each.name)) != each.default}
    return {name: name_of(value) if callable(value) else str(value) for name, value in given.items()}


def name_of(function: object) -> str:
    if isinstance(function, BuiltInKernel):
        return f"{type(function).__name__}({', '.join(starmap(_argument, hyperparameters_of(function).items()))})"
    return f"{getattr(function, '__name__', type(function).__name__)}({', '.join(arguments_of(function))})"  # type: ignore[arg-type]


def _argument(name: str, value: Any) -> str:
    """One that is the hyperparameter of the same name shows as that name alone."""
    if isinstance(value, float):
        return f"{name}={value:.6g}"
    return name if value == name else f"{name}={value!r}"


class TermTable(dict[str, Term]):
    """A dict that prints as a table."""

    def _table(self) -> Table:
        rows = []
        for name, term in self.items():
            others = described(term)
            kernel, weight = others.pop("kernel"), others.pop("weight", "1")
            rows.append([name, weight, ", ".join(map("=".join, others.items())), kernel])
        return Table("", ["Term", "Weight", "Other fields", "Kernel"], rows)

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().as_html()
