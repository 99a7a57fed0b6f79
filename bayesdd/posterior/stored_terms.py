"""The terms of a fit in its file: the group `terms`, with a child for each."""

import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import xarray as xr

from bayesdd.basis.rows import Expansion, Rows
from bayesdd.covariance.kronecker import Covariance
from bayesdd.prior.bound_terms import BoundTerm, BoundTerms, Role, Weight
from bayesdd.vocabulary.arrays import Floats

SAMPLE_DIMS = ("chain", "draw")
_VALUE = "weight_"  # in front of the name of each value in a weight's formula


def term_groups(
    terms: BoundTerms, fields: Mapping[str, Floats], samples: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """`fields` are draws on the mesh, along their first axis. `samples` are the coordinates of (chain, draw)."""
    groups, shape = {}, tuple(map(len, samples.values()))
    for name, term in terms.items():
        stored = term.covariance.as_dataset()
        stored.attrs.update(weight=term.weight.formula, role=json.dumps(asdict(term.role)))
        if term.mean is not None:
            stored["prior_mean"] = ("vertex", "t"), term.mean
        if name in fields:
            stored["draws"] = (*SAMPLE_DIMS, "vertex", "t"), fields[name].reshape(*shape, *fields[name].shape[1:])
        for key, value in term.weight.values.items():
            # It is one number or one for each datum; and if it is sampled, that for each draw.
            array = xr.DataArray(value, dims=(*SAMPLE_DIMS, "point")[3 - np.ndim(value) :])
            stored[_VALUE + key] = array.squeeze("point") if array.sizes.get("point") == 1 else array
        groups[name] = stored.assign_coords(samples) if "draw" in stored.dims else stored
    return groups


def draws_in(term: xr.Dataset | xr.DataTree) -> Floats | Expansion:
    """Over (chain, draw, vertex, t). A study's fits hold them as coefficients, which `compact.py` makes."""
    if "draws" in term:
        return np.asarray(term["draws"])
    others = (term[name].values for name in ("mode_pair", "modes_plane", "modes_t", "centre"))
    return Expansion(term["coefficients"].transpose(*SAMPLE_DIMS, "pair").values, *others)  # type: ignore[arg-type]


def terms_in(group: xr.DataTree, origin: Rows, preliminary: BoundTerms | None = None) -> BoundTerms:
    """Each with its plug-in prior. The values of its weight broadcast to (chain, draw, point)."""
    terms = {}
    for name, child in group.children.items():
        stored = child.to_dataset(inherit=False)
        values = {
            str(key).removeprefix(_VALUE): np.atleast_3d(value.values) if "draw" in value.dims else value.values
            for key, value in stored.data_vars.items()
            if str(key).startswith(_VALUE)
        }
        terms[name] = BoundTerm(
            Covariance.from_dataset(stored, origin),
            Weight(stored.attrs["weight"], values),
            stored["prior_mean"].values if "prior_mean" in stored else None,
            Role(**json.loads(stored.attrs["role"])),
            preliminary,
        )
    return terms
