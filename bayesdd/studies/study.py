"""A study file: which data, which fits, and what to release."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.data.regularisation import Regularisation
from bayesdd.errors import InputError, check_choice, check_count, check_number, located
from bayesdd.inference.settings import FitSettings, Sampling, Storage
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.options.declaration import declared, picked
from bayesdd.posterior.stored import CENTRAL
from bayesdd.readers.conventions import Conventions
from bayesdd.results.release import ReleaseSettings, check_alternative_name
from bayesdd.simulation.amplitudes import Campaign
from bayesdd.simulation.truths import check_truth, seeded
from bayesdd.storage.files import FileFormat, PathLike
from bayesdd.storage.text import read_text
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

FORMAT = FileFormat("bayesdd-study", 1)
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.toml"))}

_VALUES = ("format_version", "title", "data", "truth", "channels", "combine")
_TABLES = ("table", "amplitudes", "simulation", "central", "alternatives", "fit", "mesh", "release")
_FIT_KEYS = (*declared(FitSettings), *declared(Sampling), *declared(Regularisation))
CUTS = ("z", "ts", "z_max", *ENSEMBLE_COLUMNS)
# The tables whose keys an alternative may change. `spacing` is in two of them, and belongs to the first.
_CHANGEABLE = {"central": (*CUTS, "weight"), "fit": _FIT_KEYS, "mesh": declared(Mesh), "table": declared(Conventions)}
# Hyperparameters merge by name, and terms also by field. Any other value replaces the central one.
_MERGED_LEVELS = {"hyperparameters": 1, "terms": 2}
_COMBINATIONS = ("quadrature", "average")
_QUICK_DRAWS, _QUICK_PRIOR_DRAWS = 400, 100
_STUDY_DRAWS = 1000

type Selection = Mapping[str, float]  # values of z, ts, z_max and the ensemble


@dataclass(frozen=True, kw_only=True)
class Study:
    path: Path
    title: str
    data: list[str] | Campaign  # built-in names or paths relative to the study file, or what to simulate
    conventions: Conventions
    amplitudes: AmplitudeSettings | None  # for data that are correlators
    truth: str | None  # the model that simulated data came from
    simulation_seed: int
    channels: list[str] | None
    central: Selection
    weight: float | None  # in an average, if it is given
    is_averaged: bool
    alternatives: Mapping[str, Study] = field(default_factory=dict)  # each is this study with its changes
    changed: frozenset[str] = frozenset()  # the keys that an alternative gives
    fit: FitSettings
    regularisation: Regularisation
    release: ReleaseSettings

    def with_seed(self, seed: int) -> Study:
        fit = replace(self.fit, sampling=replace(self.fit.sampling, seed=seed))
        others = {
            name: each if "seed" in each.changed else each.with_seed(seed) for name, each in self.alternatives.items()
        }
        return replace(self, fit=fit, alternatives=others)

    def as_smoke_run(self) -> Study:
        fit = replace(self.fit, method="laplace" if self.fit.infers else self.fit.method, quick=True)
        sampling = replace(fit.sampling, draws=max(_QUICK_DRAWS // fit.sampling.chains, 10))
        fit = replace(fit, sampling=sampling, storage=Storage(prior_draws=_QUICK_PRIOR_DRAWS))
        most = self.release.replicas if fit.method == "uniform" else sampling.chains * sampling.draws_for(fit.method)
        release = replace(self.release, replicas=min(most, self.release.replicas))
        others = {name: each.as_smoke_run() for name, each in self.alternatives.items()}
        return replace(self, fit=fit, alternatives=others, release=release)


def read_study(source: PathLike) -> Study:
    """From a TOML file, or from the name of a built-in study."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in BUILT_IN:
            raise InputError(f"{source}: no such study file. Give a TOML file, or one of: {', '.join(BUILT_IN)}.")
        path = BUILT_IN[str(source)]
    try:
        top = tomllib.loads(read_text(path, warn_of_guess=True))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Mend that line: text needs straight quotes, a path forward "
            "slashes, and a number a decimal point."
        ) from error
    FORMAT.check({"format": FORMAT.name, "format_version": top.get("format_version", FORMAT.version)}, path)
    study, alternatives = _study(top, path), {}
    with located(f"{path}, [alternatives]"):
        named = _table(top.get("alternatives", {}))
    for name, given in named.items():
        with located(place := f"{path}, [alternatives.{name}]"):
            check_alternative_name(name)
            if study.is_averaged and name == CENTRAL:
                raise InputError("in an average, that is the name of the central fit. Choose another.")
            changes = _changes(given)
        alternatives[name] = replace(_study(_changed(top, changes), path, place), changed=frozenset(changes))
    return replace(study, alternatives=alternatives)


def _changes(given: object) -> dict[str, Any]:
    """An alternative's keys. They may also stand in tables of their own, as in [alternatives.NAME.mesh]."""
    known = ("data", *_CHANGEABLE, *(key for keys in _CHANGEABLE.values() for key in keys))
    changes = dict(_table(given, known))
    for name, keys in _CHANGEABLE.items():
        changes |= _table(changes.pop(name, {}), keys)
    return changes


def _changed(top: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The study file that has an alternative for its central fit."""
    tables = {name: dict(top.get(name, {})) for name in _CHANGEABLE}
    tables["central"].pop("weight", None)
    for key in changes.keys() - {"data"}:
        table = next(tables[name] for name, keys in _CHANGEABLE.items() if key in keys)
        table[key] = _merged(table.get(key), changes[key], _MERGED_LEVELS.get(key, 0))
    data = {"data": changes["data"]} if "data" in changes else {}
    return {**top, **data, **{name: table for name, table in tables.items() if table}, "central": tables["central"]}


def _merged(old: Any, new: Any, levels: int) -> Any:
    if not (levels and isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value, levels - 1) for key, value in new.items()}


def _study(top: Mapping[str, Any], path: Path, place: str = "") -> Study:
    """Without its alternatives. A complaint names `place`, or else the table at fault."""

    @contextmanager
    def table(name: str, keys: Collection[str] | None) -> Iterator[dict[str, Any]]:
        with located(place or f"{path}, [{name}]"):
            yield _table(top.get(name, {}), keys)

    with located(place or str(path)):
        if misplaced := top.keys() & {*_FIT_KEYS}:
            raise InputError(f"{min(misplaced)} stands before any table. Move it under [fit].")
        _table(top, (*_VALUES, *_TABLES))
        title, channels = _text(top, "title", path.stem), _channels(top["channels"]) if "channels" in top else None
        if "simulation" in top and (clash := top.keys() & {"data", "truth", "table", "amplitudes"}):
            raise InputError(f"[simulation] makes the data, so {min(clash)} has no place beside it. Keep one.")
        several = top["data"] if isinstance(top.get("data"), list) and top["data"] else [top.get("data")]
        data: list[str] | Campaign = [] if "simulation" in top else [_text({"data": each}, "data") for each in several]
        if (truth := top.get("truth")) is not None:
            check_truth("truth", truth)
        check_choice("way to combine the alternatives:", combine := top.get("combine", "quadrature"), _COMBINATIONS)
    with table("simulation", ("model", "seed", *declared(Campaign))) as given:
        check_count("seed", simulation_seed := given.get("seed", 0), 0)
        if "simulation" in top:
            check_truth("model", truth := seeded(given.get("model", "radyushkin"), simulation_seed))
            data = Campaign(**picked(Campaign, given))
    with table("table", declared(Conventions)) as given:
        conventions = Conventions(**given)
    with table("amplitudes", declared(AmplitudeSettings)) as given:
        amplitudes = AmplitudeSettings(**given) if "amplitudes" in top else None
    with table("central", _CHANGEABLE["central"]) as given:
        central = {key: check_number(key, value) for key, value in given.items() if key in CUTS}
        weight = check_number("weight", given["weight"], 0) if "weight" in given else None
        if weight and combine != "average":
            raise InputError(
                'a weight is for an average. Put combine = "average" before the first table, or remove it.'
            )
    with table("mesh", declared(Mesh)) as given:
        mesh = Mesh(**given)
    with table("fit", _FIT_KEYS) as given:
        fit = FitSettings(**picked(FitSettings, given), mesh=mesh, sampling=Sampling(**picked(Sampling, given)))
        regularisation = Regularisation(**picked(Regularisation, given))
    with table("release", declared(ReleaseSettings)) as given:
        release = ReleaseSettings(**given)
        release.t_on(mesh), release.xi_on(mesh)
    return Study(
        path=path,
        title=title,
        data=data,
        conventions=conventions,
        amplitudes=amplitudes,
        truth=truth,
        simulation_seed=simulation_seed,
        channels=channels,
        central=central,
        weight=weight,
        is_averaged=combine == "average",
        fit=replace(fit, storage=_storage(fit.sampling, release.replicas)),
        regularisation=regularisation,
        release=release,
    )


def _storage(sampling: Sampling, replicas: int) -> Storage:
    """Unless it names its draws, a study keeps about as many as its replicas need."""
    spare = sampling.chains * sampling.draws_for("nuts") // max(replicas, _STUDY_DRAWS)
    return Storage(thin=1 if sampling.draws else max(spare, 1), compact=True)


def _table(table: object, keys: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"this is {table!r}, not a table. Write its name in brackets, with its keys below.")
    for key in table if keys is not None else ():
        check_choice("key", key, keys or ())
    return table


def _text(table: Mapping[str, Any], key: str, default: str | None = None) -> str:
    value = table.get(key, default)
    if not isinstance(value, str):
        raise InputError(f'{key} is {"missing" if value is None else repr(value)}. Give it as {key} = "...".')
    return value


def _channels(channels: object) -> list[str]:
    if not isinstance(channels, list) or not channels:
        raise InputError(f'channels is {channels!r}. Give a list, such as ["H-", "H+"].')
    for channel in channels:
        check_choice("channel", channel, CHANNELS)
    return list(dict.fromkeys(channels))
