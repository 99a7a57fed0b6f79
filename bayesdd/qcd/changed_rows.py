"""Each kind of functional after a change of scale, as a combination of the same kind before it."""

from functools import lru_cache

import numpy as np

from bayesdd.basis.functionals import MeshBasis
from bayesdd.basis.lines import DTermBasis
from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.qcd.compton import real_part_rule
from bayesdd.qcd.ioffe_space import ray_weights
from bayesdd.qcd.model_integrals import ModelBasis
from bayesdd.qcd.moment_space import moment_weights, on_integrals
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.x_grid import IS_ROUGH, XGrid
from bayesdd.qcd.x_space import ChangedGpd
from bayesdd.vocabulary.arrays import Floats

# Functionals of several double distributions at once: a mesh's splines, or a model at several t.
type Basis = MeshBasis | ModelBasis


def changed_rows(kind: str, arguments: Floats, basis: Basis, change: ScaleChange) -> Floats:
    """One row for each row of `arguments`, whose columns are those of the kind in a table."""
    if kind == "dd":
        return basis.dd(arguments[:, 0], arguments[:, 1])
    if kind == "gpd":
        x, xi = arguments.T
        order = np.argsort(xi, kind="stable")
        return np.vstack([_gpd(basis, change, x[xi == value], value) for value in np.unique(xi)])[np.argsort(order)]
    row = {"amplitude": _amplitude, "moment": _moment, "window": _window, "compton": _compton}[kind]
    return np.array([row(basis, change, *values) for values in arguments.tolist()])


@lru_cache(maxsize=4096)
def _amplitude(basis: Basis, change: ScaleChange, nu: float, nubar: float) -> Floats:
    fractions, weights = np.ones((2, 1)) if change.is_identity else ray_weights(change, basis.combination, nu, nubar)
    return basis.amplitude(fractions * nu, fractions * nubar, weights)


@lru_cache(maxsize=256)
def _moment(basis: Basis, change: ScaleChange, n: float, k: float) -> Floats:
    n, k = int(n), int(k)
    if change.is_identity:
        return basis.moment(n, k)
    if isinstance(basis, DTermBasis):  # C_n is the integral of α^(n-1), at β = 0
        return on_integrals(change, 0, np.arange(1, n, 2))[-1] @ [basis.moment(m, 0) for m in range(2, n + 1, 2)]
    return moment_weights(change, n, k) @ [basis.moment(n - k + j, j) for j in range(0, k + 1, 2)]


def _gpd(basis: Basis, change: ScaleChange, x: Floats, xi: float) -> Floats:
    if change.is_identity:
        return basis.gpd(x, xi)
    xi = abs(xi)
    return (_on_rough_grid if IS_ROUGH.get() and 1e-3 < xi < 0.99 else _on_fine_grid)(basis, change, xi)(x)


@lru_cache(maxsize=128)  # 1.4 MB each; a study has about fifty at one scale, and sixty in an LHAPDF set
def _on_fine_grid(basis: Basis, change: ScaleChange, xi: float) -> ChangedGpd:
    grid = XGrid.graded(xi, basis.pieces, basis.kinks(xi))
    return ChangedGpd(change, grid, basis.combination, lambda x: basis.gpd(x, grid.xi))


@lru_cache(maxsize=128)  # apart, so that these many cheap ones do not displace the others
def _on_rough_grid(basis: Basis, change: ScaleChange, xi: float) -> ChangedGpd:
    return ChangedGpd(change, XGrid.rough(xi), basis.combination, lambda x: basis.gpd(x, xi))


@lru_cache(maxsize=256)
def _window(basis: Basis, change: ScaleChange, x_min: float, x_max: float, sharpness: float, xi: float) -> Floats:
    centre, width = (x_min + x_max) / 2, (x_max - x_min) / (2 * sharpness)
    edges = XGrid.graded(xi, basis.pieces, basis.kinks(xi)).edges
    breaks = np.concatenate([edges, -edges, centre + width * np.arange(-8, 9)])
    x, weights = piecewise_rule(np.unique(breaks.clip(x_min, x_max)), 6)
    gaussian = np.exp(-0.5 * ((x - centre) / width) ** 2) / (np.sqrt(2 * np.pi) * width)
    return (weights * gaussian) @ _gpd(basis, change, x, xi)


@lru_cache(maxsize=256)
def _compton(basis: Basis, change: ScaleChange, is_imaginary: float, xi: float) -> Floats:
    if isinstance(basis, DTermBasis):  # a real constant
        x, weights = real_part_rule(XGrid.graded(0.5, basis.pieces, basis.kinks(0.5)), "+")
        return (not is_imaginary) * weights[:-1] @ _gpd(basis, change, x[:-1], 0.5)
    if is_imaginary:
        return np.pi * _gpd(basis, change, np.array([xi]), xi)[0]
    x, weights = real_part_rule(XGrid.graded(xi, basis.pieces, basis.kinks(xi)), basis.combination)
    # Apart, so that the values at the nodes are those that a change of scale remembers.
    return weights[:-1] @ _gpd(basis, change, x[:-1], xi) + weights[-1] * _gpd(basis, change, x[-1:], xi)[0]
