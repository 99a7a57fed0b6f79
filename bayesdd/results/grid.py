"""The whole GPDs of a hadron on one grid, as replicas whose spread is the total error."""

import itertools
import json
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.basis.mesh import is_forward
from bayesdd.data.flavours import QUARKS
from bayesdd.data.grids import grid_points
from bayesdd.data.points import ISOVECTOR, Points
from bayesdd.errors import check_type
from bayesdd.likelihood.design import sharing_sums
from bayesdd.machine.cores import available_cores
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.compact import rounded
from bayesdd.posterior.evaluator import Evaluator
from bayesdd.posterior.prior_dominance import MEANING
from bayesdd.posterior.tree import DEFLATE
from bayesdd.qcd.x_grid import rough_grids
from bayesdd.results.hadron import Hadron, evaluator_of
from bayesdd.results.lhapdf import shift_normals
from bayesdd.results.release import provenance
from bayesdd.storage.digests import NOT_NETCDF, hdf5_buffer, opened
from bayesdd.storage.files import FileFormat, PathLike
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import D_TERM, GPDS

FORMAT = FileFormat("bayesdd-grid", 1)
FILE_NAME = "grid.nc"

# Each ξ is also a knot in x, since a GPD has a cusp at x = ±ξ. The knots crowd where it is steep, or its band is.
_XI = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08, *np.arange(4, 39) / 40, 0.965, 0.98, 0.99, 1])
_X = np.union1d(_XI, [0.002, 0.015, 0.025, 0.037, 0.052, 0.07, 0.09, 0.112, 0.137, 0.887, 0.912, 0.937, 0.995])
_T = np.linspace(1, 0, 15) ** 1.6  # over the mesh's lowest t; form factors bend most near 0
_FLAGGED_T = [2, 7, 11, 14]  # where the prior dominates changes slowly with t, and is costly to find
_MOST_REPLICAS, _MOST_VALUES = 100, 17_000_000  # a value takes about 0.7 bytes
_MOST_THREADS = 2  # each holds the draws of a batch
_CHUNK: dict[Any, int] = {"flavour": 1, "x": 4, "xi": 4}  # numbers of one size compress best together
_STEP = 1 / 8  # of the total error; rounding to it widens that by under 0.1%


@explains_lack_of_memory
def write_grid(hadron: Hadron, path: PathLike) -> None:
    """Write the whole GPDs to one netCDF file, which xarray alone reads and interpolates.

    Each GPD is a variable over `replica`, `x` from -1 to 1, `xi` and `t`, at the hadron's scale and with any D-term.
    The replicas' mean is the result, and their standard deviation the `total` of `Hadron.band`: each alternative's
    shift and the uncertainty of matching enter times a normal number, which all GPDs of one replica share. Beside `H`,
    the variables `H_prior_dominated` and `H_extrapolated` mark where not to trust it.

    A channel whose partner was not fitted is written as it is, under a name such as `H_m`. After a fit of
    flavours there is a first dimension `flavour`, with u, d and u-d. At another scale than that of the fits only
    u - d exists.

    Parameters
    ----------
    hadron
        What `fit_hadron` or `load_hadron` returns. For a single fit, give `Hadron([posterior], mu=2.0)`.
    path
        The file to write.
    """
    check_type("hadron", hadron, Hadron, "what fit_hadron or load_hadron returns, or Hadron([posterior])")
    export(hadron, path)


def export(
    hadron: Hadron,
    path: PathLike,
    *,
    progress: bool = False,
    meanwhile: Callable[[], None] = lambda: None,
    **of_study: str,
) -> None:
    """Other threads compute it, while this one is free for `meanwhile`."""
    central, evaluator = hadron.posteriors, evaluator_of(hadron)
    used = list(dict.fromkeys(fit for each in (evaluator, *evaluator.varied.values()) for fit in each.fits.values()))
    # Whatever has a part in u + d mixes with gluons, and exists only at the scale of the fits.
    has_quarks = hadron.flavours and not hadron.flavour and all(hadron.mu in (None, fit.label.mu) for fit in central)
    knots: dict[str, Any] = ({"flavour": [*QUARKS, ISOVECTOR]} if has_quarks else {}) | {
        "x": _X,
        "xi": _XI[:1] if any(is_forward(fit.mesh) for fit in used) else _XI,
        "t": _T * max(fit.mesh.t_min for fit in used) + 0.0,
    }
    variables = _variables(hadron)
    values = 2 * len(variables) * math.prod(map(len, knots.values()))
    count = min(_MOST_REPLICAS, _MOST_VALUES // values, math.prod(evaluator.common_shape(central)))
    normals = shift_normals(central[0], count, len(evaluator.varied) + 1)
    # A few ξ at a time bound the memory, and let all GPDs share the evolution at those.
    at_once, slices, sums = 2 if has_quarks else 5, [], dict[Any, Floats]()
    batches = [knots | {"xi": [*xi]} for xi in itertools.batched(knots["xi"], at_once, strict=False)]

    def of_batch(batch: dict[str, Any]) -> xr.Dataset:
        with rough_grids(), sharing_sums(sums):
            return xr.merge(_slice(hadron, name, own, batch, normals) for name, own in variables.items())

    threads = ThreadPoolExecutor(min(available_cores(), _MOST_THREADS))
    try:
        pending = threads.map(of_batch, batches)
        meanwhile()
        with progress_bar("Writing the grid", len(batches), show=progress) as advance:
            for each in pending:
                slices.append(each)
                advance(len(slices))
    finally:
        threads.shutdown(cancel_futures=True)
    grid = xr.concat(slices, "xi").transpose(..., "replica", "x", "xi", "t")
    grid.attrs = FORMAT.stamp() | provenance(used, hadron.mu) | of_study
    grid.attrs |= {
        "d_term": int(D_TERM in hadron),
        "alternatives": json.dumps([*hadron.alternatives]),
        "prior_dominated": MEANING,
        **({"ensemble": json.dumps(dict(hadron.ensemble))} if hadron.ensemble else {}),
        **({"flavour": " ".join(knots["flavour"])} if has_quarks else {}),
    }
    encoding = {
        name: DEFLATE | {"chunksizes": tuple(min(size, _CHUNK.get(dim, size)) for dim, size in each.sizes.items())}
        for name, each in grid.data_vars.items()
    }
    with hdf5_buffer(path) as buffer:
        grid.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)


def _variables(hadron: Hadron) -> dict[str, tuple[str, ...]]:
    """The channels of each whole GPD, and those that stand alone. The D-term does so only if no channel has it."""
    channels = [fit.channel for fit in hadron.posteriors]
    whole = {name: pair for name, pair in GPDS.items() if all(each in hadron for each in pair)}
    included = [*whole, *(D_TERM for each in channels if each.d_term_sign)]
    return whole | {each.file_stem: (each.name,) for each in channels if each.gpd not in included}


def _slice(hadron: Hadron, name: str, channels: tuple[str, ...], knots: dict[str, Any], normals: Floats) -> xr.Dataset:
    """One GPD at some ξ. Each channel is evaluated at x ≥ 0, and mirrored."""
    evaluator, steps, marks = evaluator_of(hadron), np.arange(1 - len(_X), len(_X)), []
    variations, columns = evaluator.variations(hadron.mu), {**knots, **hadron.ensemble}
    # Each quark sees only half of the terms, and u - d follows from them.
    flavours = [{"flavour": each} for each in QUARKS] if "flavour" in knots else [{}]
    fits, rows = [hadron[each] for each in channels], []
    for fit in fits:
        points, grid = grid_points(fit.channel.name, columns, hadron.mu)
        of_each = (grid_points(fit.channel.name, columns | each, hadron.mu)[0] for each in flavours)
        own = [_rows(evaluator, each, variations) / len(fits) for each in of_each]
        rows.append([*own, own[0] - own[1]] if own[1:] else own)
        few, coarse = grid_points(fit.channel.name, columns | {"t": knots["t"][_FLAGGED_T]}, hadron.mu)
        flags = coarse.copy(data=fit.prior_dominance.flags(few).reshape(coarse.shape))
        flags = flags.sel(t=knots["t"], method="nearest")
        marks.append([flags.values, fit.outside_the_data(points).reshape(grid.shape)])

    def half(signs: list[int]) -> Floats:
        sums = (reduce(np.add, map(np.multiply, signs, each, strict=True)) for each in zip(*rows, strict=True))
        return np.hstack([_replicas(each, normals, variations) for each in sums]).reshape(-1, *grid.shape)

    mirrored = half([1 if fit.channel.is_even else -1 for fit in fits])[..., :0:-1, :, :]
    dominated, extrapolated = np.any(marks, axis=0).take(np.abs(steps), -3).astype(np.int8)
    variables = {
        name: (("replica", *knots), np.concatenate([mirrored, half([1] * len(fits))], axis=-3)),
        f"{name}_extrapolated": ([*knots], extrapolated),
    }
    if all(hadron[each].has_prior for each in channels):
        variables[f"{name}_prior_dominated"] = [*knots], dominated
    return xr.Dataset(variables, knots | {"x": np.sign(steps) * _X[np.abs(steps)], "replica": np.arange(len(normals))})


def _rows(evaluator: Evaluator, points: Points, variations: list[str]) -> Floats:
    """Over (point, column): one channel's draws, each alternative's shift of their mean, and each variation's."""
    draws = evaluator.draws(points, shape=evaluator.common_shape([*evaluator.fits.values()])).reshape(-1, len(points))
    others, rematched = evaluator.other_means(points), evaluator.matching_shifts(points) if variations else {}
    shifts: Any = np.subtract([*others.values()], evaluator.mean(points)) if others else []
    of_matching = (np.nan_to_num(rematched.get(name, 0 * draws[0])) for name in variations)
    return np.hstack([draws.T, *(each[:, None] for each in (*shifts, *of_matching))], dtype=draws.dtype)


def _replicas(rows: Any, normals: Floats, variations: list[str]) -> Floats:
    """From a GPD's `_rows`. There are normal numbers for each alternative, and for the matching."""
    draws, shifts, rematched = np.split(rows.T, rows.shape[1] - len(variations) - np.array([normals.shape[1] - 1, 0]))
    # The size of the largest variation, as in every band. Its sign is that of the first, so that it seldom jumps.
    matching = np.copysign(np.abs(rematched).max(axis=0, initial=0), rematched[:1].sum(axis=0))
    shifts, mean = np.concatenate([shifts, [matching]], dtype=float), draws.mean(axis=0)
    draws = draws - mean
    total = np.sqrt(np.vecdot(draws.T, draws.T) / (len(draws) - 1) + np.sum(shifts**2, axis=0))
    spread = draws[np.arange(len(normals)) * len(draws) // len(normals)] + normals @ shifts
    # The spread of so few replicas would miss the total by 7% or more, so they are stretched to it.
    spread = (spread - spread.mean(axis=0)) * total / spread.std(axis=0, ddof=1).clip(min=1e-300)
    return rounded(mean + spread, _STEP * total)


def fingerprint_of(path: Path) -> str | None:
    with opened(path, FORMAT, NOT_NETCDF) as file:
        return file.attrs.get("fingerprint")
