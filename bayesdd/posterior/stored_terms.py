"""The terms of a fit in its file: the group `terms`, with a child for each."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats
from bayesdd.basis.rows import Rows
from bayesdd.covariance.kronecker import Covariance
from bayesdd.covariance.rank_one import RankOne
from bayesdd.prior.terms import Term, Terms, Weight

SAMPLE_DIMS = ("chain", "draw")
_VALUE = "weight_"  # in front of the name of each value in a weight's formula


def terms_group(terms: Terms, fields: Mapping[str, Floats], scatter: Floats, shape: tuple[int, ...]) -> xr.DataTree:
    """`fields` are corrections on the mesh. They, `scatter` and the weights' values have their draws along axis 0.

    `shape` is that of (chain, draw).
    """
    rms = np.sqrt(np.mean(scatter**2, axis=0)).reshape(-1)
    groups = {"/": xr.Dataset({"scatter": ("scattered_point", rms)})}
    for name, term in terms.items():
        stored = term.covariance.as_dataset()
        stored.attrs.update(weight=term.weight.formula, rows=term.rows, seen_by=term.seen_by, part=term.part)
        stored.attrs["sources"] = json.dumps(list(term.sources))
        if term.mean is not None:
            stored["prior_mean"] = ("vertex", "t"), term.mean
        if name in fields:
            stored["draws"] = (*SAMPLE_DIMS, "vertex", "t"), fields[name].reshape(*shape, *fields[name].shape[1:])
        for key, value in term.weight.values.items():
            dims = (*SAMPLE_DIMS, "point")[: np.ndim(value) + 1] if np.ndim(value) else ()
            stored[_VALUE + key] = dims, np.reshape(value, (*shape, -1)[: len(dims)])
        groups[name] = stored
    return xr.DataTree.from_dict(groups)


def terms_in(group: xr.DataTree, origin: Rows) -> Terms:
    """Each with its plug-in prior. The values of its weight are over (chain, draw, point), or broadcast to that."""
    terms = {}
    for name, child in group.children.items():
        stored = child.to_dataset(inherit=False)
        values = {
            str(key).removeprefix(_VALUE): np.atleast_3d(value.values)
            for key, value in stored.data_vars.items()
            if str(key).startswith(_VALUE)
        }
        described: Mapping[Any, Any] = stored.attrs
        terms[name] = Term(
            RankOne(stored["direction"].values) if "direction" in stored else Covariance.from_dataset(stored, origin),
            Weight(described["weight"], values),
            stored["prior_mean"].values if "prior_mean" in stored else None,
            described["rows"],
            described["seen_by"],
            described["part"],
            json.loads(described.get("sources", "[]")),
        )
    return terms
