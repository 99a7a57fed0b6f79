"""Attributes that netCDF cannot hold, such as None or a dict, on their way to a file and back."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.errors import warn

_AS_JSON = "attributes_as_json"


def _all_attributes(tree: xr.DataTree) -> Iterator[dict[Any, Any]]:
    for node in tree.subtree:
        yield node.attrs
        yield from (variable.attrs for variable in node.to_dataset(inherit=False).variables.values())


def _is_plain(name: Any, value: Any) -> bool:
    if not (isinstance(name, str) and name.isidentifier()):
        return False
    if isinstance(value, str):
        return "\0" not in value
    return (
        isinstance(value, int | float | np.number | np.ndarray)
        and np.ndim(value) < 2
        and np.asarray(value).dtype.kind in "iuf"
    )


def storable(tree: xr.DataTree) -> xr.DataTree:
    """A shallow copy, with each node's and variable's other attributes packed into one text."""
    tree = tree.copy()
    for attributes in _all_attributes(tree):
        if others := [name for name, value in attributes.items() if not _is_plain(name, value)]:
            attributes[_AS_JSON] = json.dumps({str(name): _as_json(name, attributes.pop(name)) for name in others})
    return tree


def _as_json(name: Any, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, default=lambda each: each.tolist()))
    except AttributeError, TypeError, ValueError:
        warn("attribute-as-text", f"the attribute {name!r} has no form in JSON, so it is saved as text.", "info")
        return repr(value)


def restored(tree: xr.DataTree) -> xr.DataTree:
    for attributes in _all_attributes(tree):
        attributes.update(json.loads(attributes.pop(_AS_JSON, "{}")))
    return tree
