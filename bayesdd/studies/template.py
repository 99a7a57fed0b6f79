"""The study file that `bayesdd init` writes, with a line for each declared option."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayesdd.options.declaration import declared
from bayesdd.options.fitting import CovarianceOptions, MeshOptions, ModelOptions, SamplingOptions
from bayesdd.options.inputs import AmplitudeOptions, TableOptions
from bayesdd.options.outputs import ReleaseOptions

_TABLES: dict[str, list[type]] = {
    "release": [ReleaseOptions],
    "fit": [ModelOptions, SamplingOptions, CovarianceOptions],
    "mesh": [MeshOptions],
    "table": [TableOptions],
    "amplitudes": [AmplitudeOptions],
}
_SWITCHED_ON = {(ReleaseOptions, "mu"), (ModelOptions, "method")}


def template() -> str:
    lines = {name: "\n".join(line for each in classes for line in _lines(each)) for name, classes in _TABLES.items()}
    return (Path(__file__).parent / "template.toml").read_text(encoding="utf-8").format(**lines)


def _lines(options: type) -> Iterator[str]:
    for name, described in declared(options).items():
        value = getattr(options(), name) if described.example is None else described.example
        prefix = "" if (options, name) in _SWITCHED_ON else "# "
        yield f"{prefix}{name} = {_toml(value)}  # {described.help}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if key.isidentifier() else json.dumps(key) for key in value)
        return f"{{ {', '.join(map('{} = {}'.format, keys, map(_toml, value.values()), strict=True))} }}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)
