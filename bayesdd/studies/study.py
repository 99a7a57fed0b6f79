"""A study file: which data, which fits, and what to release."""

import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS
from bayesdd.data.cells import read_text
from bayesdd.data.regularisation import Regularisation
from bayesdd.errors import InputError, check_choice, check_number, located
from bayesdd.files import FileFormat, PathLike
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.results.release import ReleaseSettings, check_alternative_name

FORMAT = FileFormat("bayesdd-study", 1)
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.toml"))}
TEMPLATE = Path(__file__).parent / "template.toml"

_TOP_KEYS = (
    "format_version",
    "title",
    "data",
    "channels",
    "central",
    "alternatives",
    "fit",
    "mesh",
    "release",
)
_MODEL_KEYS = ("method", "kernel", "mean", "hyperparameters", "constraints")
_QUICK = {"chains": 2, "tune": 100, "draws": 100}

type Selection = Mapping[str, float]  # values of z and ts


@dataclass(frozen=True, kw_only=True)
class Study:
    path: Path
    title: str
    data: str  # a built-in name, or a path relative to the study file
    channels: list[str] | None
    central: Selection
    alternatives: dict[str, Selection]
    fit: FitSettings
    regularisation: Regularisation
    release: ReleaseSettings

    def with_seed(self, seed: int) -> "Study":
        return replace(self, fit=replace(self.fit, sampling=replace(self.fit.sampling, seed=seed)))

    def as_smoke_run(self) -> "Study":
        fit = replace(self.fit, sampling=replace(self.fit.sampling, **_QUICK), quick=True)
        replicas = self.release.replicas if fit.method == "uniform" else _QUICK["chains"] * _QUICK["draws"]
        return replace(self, fit=fit, release=replace(self.release, replicas=min(replicas, self.release.replicas)))


def read_study(source: PathLike) -> Study:
    """From a TOML file, or from the name of a built-in study."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in BUILT_IN:
            raise InputError(f"{source}: no such study file. Give a TOML file, or one of: {', '.join(BUILT_IN)}.")
        path = BUILT_IN[str(source)]
    try:
        top = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}. Mend that line.") from error
    FORMAT.check({"format": FORMAT.name, "format_version": top.get("format_version", FORMAT.version)}, path)

    with located(str(path)):
        _table(top, _TOP_KEYS)
        title, data = _text(top, "title", path.stem), _text(top, "data")
        channels = _channels(top["channels"]) if "channels" in top else None
    with located(f"{path}, [central]"):
        central = _selection(top.get("central", {}))
    with located(f"{path}, [alternatives]"):
        named = _table(top.get("alternatives", {}))
    alternatives: dict[str, Selection] = {}
    for name, table in named.items():
        with located(f"{path}, [alternatives.{name}]"):
            check_alternative_name(name)
            alternatives[name] = {**central, **_selection(table)}
    with located(f"{path}, [mesh]"):
        mesh = Mesh(**_table(top.get("mesh", {}), _keys(Mesh)))
    with located(f"{path}, [fit]"):
        table = _table(top.get("fit", {}), (*_MODEL_KEYS, *_keys(Sampling), *_keys(Regularisation)))
        fit = FitSettings(**_part(table, _MODEL_KEYS), mesh=mesh, sampling=Sampling(**_part(table, _keys(Sampling))))
        regularisation = Regularisation(**_part(table, _keys(Regularisation)))
    with located(f"{path}, [release]"):
        release = ReleaseSettings(**_table(top.get("release", {}), _keys(ReleaseSettings)))
        release.t_on(mesh)
    return Study(
        path=path,
        title=title,
        data=data,
        channels=channels,
        central=central,
        alternatives=alternatives,
        fit=fit,
        regularisation=regularisation,
        release=release,
    )


def _keys(settings: type) -> list[str]:
    return [field.name for field in fields(settings)]


def _part(table: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}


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
    return {key: check_number(key, value) for key, value in _table(table, ("z", "ts")).items()}
