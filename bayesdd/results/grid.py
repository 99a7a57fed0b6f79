"""The whole GPDs of a hadron on one grid, as replicas whose spread is the total error."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats
from bayesdd.basis.mesh import is_forward
from bayesdd.channels import D_TERM, GPDS
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.digests import NOT_NETCDF, hdf5_buffer, opened
from bayesdd.docstrings import documented
from bayesdd.errors import check_type
from bayesdd.files import FileFormat, PathLike
from bayesdd.posterior.compact import rounded
from bayesdd.posterior.evaluator import IMPOSED, Evaluator
from bayesdd.posterior.matching import largest
from bayesdd.posterior.prior_dominance import MEANING
from bayesdd.posterior.tree import DEFLATE
from bayesdd.qcd.x_grid import rough_grids
from bayesdd.results.hadron import Hadron, evaluator_of
from bayesdd.results.lhapdf import shift_normals
from bayesdd.results.release import provenance

FORMAT = FileFormat("bayesdd-grid", 1)
FILE_NAME = "grid.nc"

# Each ξ is also a knot in x, since a GPD has a cusp at x = ±ξ. Both crowd towards 0, where it is steep.
_XI = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08, *np.arange(4, 20) / 40, *np.arange(10, 21) / 20])
_X = np.unique(np.round([*_XI, 0.002, 0.015, 0.025, 0.037, 0.052, 0.07, 0.09, 0.112, 0.137, *np.arange(20, 40) / 40], 6))
_T = np.linspace(1, 0, 15) ** 1.6  # over the mesh's lowest t; form factors bend most near 0
_FLAGGED_T = [0, 5, 9, 12, 14]  # where the prior dominates changes slowly with t, and is costly to find
_MOST_REPLICAS, _MOST_VALUES = 100, 11e6  # each value takes a little over a byte
_STEP = 1 / 8  # of the total error; rounding to it widens that by under 0.1%


@documented
def write_grid(hadron: Hadron, path: PathLike) -> None:
    """Write the whole GPDs to one netCDF file, which xarray alone reads and interpolates.

    Each GPD is a variable over `replica`, `x` from -1 to 1, `xi` and `t`, at the hadron's scale and with any D-term.
    The replicas' mean is the result, and their standard deviation the `total` of `Hadron.band`: each alternative's
    shift and the uncertainty of matching enter times a normal number, which all GPDs of one replica share. Beside `H`,
    the variables `H_prior_dominated` and `H_extrapolated` mark where not to trust it.

    A channel whose partner was not fitted is written as it is, under a name such as `H_m`.

    Parameters
    ----------
    hadron
        What `fit_hadron` or `load_hadron` returns. For a single fit, give `Hadron([posterior], mu=2.0)`.
    path
        The file to write.
    """
    check_type("hadron", hadron, Hadron, "what fit_hadron or load_hadron returns, or Hadron([posterior])")
    export(hadron, path)


def export(hadron: Hadron, path: PathLike, **of_study: str) -> None:
    evaluator, fits = evaluator_of(hadron), hadron.posteriors
    whole = {name: pair for name, pair in GPDS.items() if all(each in hadron for each in pair)}
    # The D-term stands alone only if no channel has it.
    is_used = {D_TERM: any(fit.channel.d_term_sign for fit in fits)} | {each: True for p in whole.values() for each in p}
    variables = whole | {fit.channel.file_stem: (fit.channel.name,) for fit in fits if not is_used.get(fit.channel.name)}
    knots = {
        "x": np.append(-_X[:0:-1], _X),
        "xi": _XI[:1] if any(is_forward(fit.mesh) for fit in fits) else _XI,
        "t": _T * max(each.mesh.t_min for own in (evaluator, *evaluator.varied.values()) for each in own.fits.values()) + 0.0,
    }
    values = len(variables) * np.prod([len(each) for each in knots.values()])
    count = int(min(_MOST_REPLICAS, _MOST_VALUES // values, np.prod(evaluator.common_shape(fits))))
    normals = shift_normals(fits[0], count, len(evaluator.varied) + 1)
    with rough_grids():
        # One ξ at a time, since all GPDs share its evolution.
        slices = [
            xr.merge(_slice(hadron, name, own, {**knots, "xi": [xi]}, normals) for name, own in variables.items())
            for xi in knots["xi"]
        ]
    grid = xr.concat(slices, "xi").assign_coords(replica=np.arange(count), x=knots["x"], t=("t", knots["t"], {"units": "GeV2"}))
    used = [fit for each in (evaluator, *evaluator.varied.values()) for fit in each.fits.values()]
    grid.attrs = FORMAT.stamp() | provenance(list(dict.fromkeys(used)), hadron.mu) | of_study
    grid.attrs |= {"d_term": int(D_TERM in hadron), "alternatives": json.dumps([*hadron.alternatives]), "prior_dominated": MEANING}
    if hadron.ensemble:
        grid.attrs["ensemble"] = json.dumps(dict(hadron.ensemble))
    chunks = {"replica": count, "x": 4, "xi": 4, "t": len(_T)}
    encoding = {
        name: DEFLATE | {"chunksizes": tuple(min(size, chunks.get(dim, 1)) if "replica" in each.dims else size for dim, size in each.sizes.items())}
        for name, each in grid.data_vars.items()
    }
    with hdf5_buffer(path) as buffer:
        grid.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)


def _slice(hadron: Hadron, name: str, channels: tuple[str, ...], knots: dict, normals: Floats) -> xr.Dataset:
    """One GPD at one ξ. Each channel is evaluated at x ≥ 0, and mirrored."""
    evaluator, dims, rows, marks = evaluator_of(hadron), ("x", "xi", "t"), [], []
    variations, mirror = evaluator.variations(hadron.mu), np.abs(np.arange(1 - len(_X), len(_X)))
    for fit in (hadron[each] for each in channels):
        columns = {**knots, "x": _X, **hadron.ensemble}
        points, grid = grid_points(fit.channel.name, columns, hadron.mu)
        sign = np.where(fit.channel.is_even | (knots["x"] >= 0), 1, -1)[:, None, None]
        rows.append(sign * _rows(evaluator, points, variations).reshape(-1, *grid.shape)[:, mirror])
        few, coarse = grid_points(fit.channel.name, {**columns, "t": knots["t"][_FLAGGED_T]}, hadron.mu)
        dominated = coarse.copy(data=fit.prior_dominance.flags(few).reshape(coarse.shape)).sel(t=knots["t"], method="nearest")
        marks.append(np.array([dominated, fit.outside_the_data(points).reshape(grid.shape)])[:, mirror])
    draws, shifts, rematched = np.split(np.mean(rows, axis=0), np.cumsum([np.prod(evaluator.common_shape(hadron.posteriors)), len(evaluator.varied)]))
    # The size of the largest variation, as in every band. Its sign is that of one variation, so that it seldom jumps.
    matching = np.copysign(np.nan_to_num(largest(dict(zip(variations, rematched, strict=True)), draws.shape[1:])), rematched[:1].sum(axis=0))
    shifts = np.concatenate([shifts, [matching]])
    total = np.sqrt(draws.var(axis=0, ddof=1) + np.sum(shifts**2, axis=0))
    spread = draws[np.arange(len(normals)) * len(draws) // len(normals)] + np.tensordot(normals, shifts, 1)
    # So few replicas would miss the total by 7% or more, so they are stretched to it.
    spread = (spread - spread.mean(axis=0)) * total / spread.std(axis=0, ddof=1).clip(min=1e-300)
    replicas = rounded(draws.mean(axis=0) + spread, _STEP * total.clip(min=IMPOSED))
    dominated, extrapolated = np.any(marks, axis=0).astype(np.int8)
    is_known = all(hadron[each].has_prior for each in channels)
    return xr.Dataset(
        {name: (("replica", *dims), replicas, {"channels": " ".join(channels)}), f"{name}_extrapolated": (dims, extrapolated)}
        | ({f"{name}_prior_dominated": (dims, dominated)} if is_known else {}),
        {"xi": knots["xi"]},
    )


def _rows(evaluator: Evaluator, points: Points, variations: list[str]) -> Floats:
    """One channel's draws, then each alternative's shift of their mean, then each variation's of the matching."""
    draws = evaluator.draws(points, shape=evaluator.common_shape(list(evaluator.fits.values()))).reshape(-1, len(points))
    others, rematched = evaluator.other_means(points), evaluator.matching_shifts(points)
    mean = evaluator.mean(points) if others else None
    return np.vstack(
        [draws, *(other - mean for other in others.values()), *(np.nan_to_num(rematched.get(name, 0 * draws[0])) for name in variations)]
    )


def fingerprint_of(path: Path) -> str | None:
    with opened(path, FORMAT, NOT_NETCDF) as file:
        return file.attrs.get("fingerprint")
