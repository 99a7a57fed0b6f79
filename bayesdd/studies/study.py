"""A study file: which data, which fits, and what to release."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS
from bayesdd.data.conventions import Conventions
from bayesdd.data.regularisation import Regularisation
from bayesdd.errors import InputError, check_choice, check_count, check_number, located
from bayesdd.files import FileFormat, PathLike
from bayesdd.inference.settings import INFERRING, FitSettings, Sampling, Storage
from bayesdd.labels import ENSEMBLE_COLUMNS
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.options.declaration import declared, picked
from bayesdd.results.release import ReleaseSettings, check_alternative_name
from bayesdd.simulation.amplitudes import Design
from bayesdd.simulation.truths import check_truth, seeded
from bayesdd.text import read_text

FORMAT = FileFormat("bayesdd-study", 1)
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.toml"))}

_VALUES = ("format_version", "title", "data", "truth", "channels")
_TABLES = ("table", "amplitudes", "simulation", "central", "alternatives", "fit", "mesh", "release")
_FIT_KEYS = (*declared(FitSettings), *declared(Sampling), *declared(Regularisation))
_SELECTED = ("z", "ts", "z_max", *ENSEMBLE_COLUMNS)
_QUICK_DRAWS, _QUICK_PRIOR_DRAWS = 400, 100
_STUDY_DRAWS, _STUDY_PRIOR_DRAWS = 1000, 200

type Selection = Mapping[str, float]  # values of z, ts, z_max and the ensemble


@dataclass(frozen=True, kw_only=True)
class Study:
    path: Path
    title: str
    data: list[str] | Design  # built-in names or paths relative to the study file, or what to simulate
    conventions: Conventions
    amplitudes: AmplitudeSettings | None  # for data that are correlators
    truth: str | None  # the model that simulated data came from
    simulation_seed: int
    channels: list[str] | None
    central: Selection
    alternatives: dict[str, Selection]
    methods: dict[str, str]  # of the alternatives that name their own
    fit: FitSettings
    regularisation: Regularisation
    release: ReleaseSettings

    def with_seed(self, seed: int) -> "Study":
        return replace(self, fit=replace(self.fit, sampling=replace(self.fit.sampling, seed=seed)))

    def as_smoke_run(self) -> "Study":
        fit = replace(self.fit, method="laplace" if self.fit.infers else self.fit.method, quick=True)
        sampling = replace(fit.sampling, draws=max(_QUICK_DRAWS // fit.sampling.chains, 10))
        fit = replace(fit, sampling=sampling, storage=Storage(prior_draws=_QUICK_PRIOR_DRAWS))
        most = self.release.replicas if fit.method == "uniform" else sampling.chains * sampling.draws_for(fit.method)
        release = replace(self.release, replicas=min(most, self.release.replicas))
        return replace(self, fit=fit, methods={}, release=release)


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

    @contextmanager
    def table(name: str, keys: Collection[str] | None) -> Iterator[dict[str, Any]]:
        with located(f"{path}, [{name}]"):
            yield _table(top.get(name, {}), keys)

    with located(str(path)):
        if misplaced := top.keys() & {*_FIT_KEYS}:
            raise InputError(f"{min(misplaced)} stands before any table. Move it under [fit].")
        _table(top, (*_VALUES, *_TABLES))
        title, channels = _text(top, "title", path.stem), _channels(top["channels"]) if "channels" in top else None
        if "simulation" in top and (clash := top.keys() & {"data", "truth", "table", "amplitudes"}):
            raise InputError(f"[simulation] makes the data, so {min(clash)} has no place beside it. Keep one.")
        several = top["data"] if isinstance(top.get("data"), list) and top["data"] else [top.get("data")]
        data: list[str] | Design = [] if "simulation" in top else [_text({"data": each}, "data") for each in several]
        if (truth := top.get("truth")) is not None:
            check_truth("truth", truth)
    with table("simulation", ("model", "seed", *declared(Design))) as given:
        check_count("seed", simulation_seed := given.get("seed", 0), 0)
        if "simulation" in top:
            check_truth("model", truth := seeded(given.get("model", "radyushkin"), simulation_seed))
            data = Design(**picked(Design, given))
    with table("table", declared(Conventions)) as given:
        conventions = Conventions(**given)
    with table("amplitudes", declared(AmplitudeSettings)) as given:
        amplitudes = AmplitudeSettings(**given) if "amplitudes" in top else None
    with table("central", None) as given:
        central = _selection(given)
    with table("alternatives", None) as named:
        alternatives: dict[str, Selection] = {}
        methods: dict[str, str] = {}
    for name, given in named.items():
        with located(f"{path}, [alternatives.{name}]"):
            check_alternative_name(name)
            selection = dict(_table(given, (*_SELECTED, "method")))
            if "method" in selection:
                check_choice("method for an alternative:", method := selection.pop("method"), INFERRING)
                methods[name] = method
            alternatives[name] = {**central, **_selection(selection)}
    with table("mesh", declared(Mesh)) as given:
        mesh = Mesh(**given)
    with table("fit", _FIT_KEYS) as given:
        fit = FitSettings(**picked(FitSettings, given), mesh=mesh, sampling=Sampling(**picked(Sampling, given)))
        regularisation = Regularisation(**picked(Regularisation, given))
        if methods and not fit.infers:
            raise InputError(f"the method is {fit.method!r}, so no alternative can have its own. Remove theirs.")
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
        alternatives=alternatives,
        methods=methods,
        fit=replace(fit, storage=_storage(fit.sampling, release.replicas)),
        regularisation=regularisation,
        release=release,
    )


def _storage(sampling: Sampling, replicas: int) -> Storage:
    """Unless it names its draws, a study keeps about as many as its replicas need."""
    spare = sampling.chains * sampling.draws_for("nuts") // max(replicas, _STUDY_DRAWS)
    return Storage(thin=1 if sampling.draws else max(spare, 1), prior_draws=_STUDY_PRIOR_DRAWS, compact=True)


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


def _selection(table: object) -> Selection:
    return {key: check_number(key, value) for key, value in _table(table, _SELECTED).items()}
