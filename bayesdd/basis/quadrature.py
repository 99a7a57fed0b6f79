"""Gauss-Legendre rules on pieces."""

from functools import cache

from scipy.special import roots_legendre

from bayesdd.arrays import Floats


@cache
def _unit_rule(order: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


def gauss_legendre(lower: Floats, upper: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on each interval, along a new last axis; exact up to degree 2·order - 1."""
    nodes, weights = _unit_rule(order)
    width = (upper - lower)[..., None]
    return lower[..., None] + width * nodes, width * weights


def piecewise_rule(breaks: Floats, order: int) -> tuple[Floats, Floats]:
    """One rule over all the pieces between ascending `breaks`, which run along the last axis."""
    nodes, weights = gauss_legendre(breaks[..., :-1], breaks[..., 1:], order)
    shape = (*breaks.shape[:-1], -1)
    return nodes.reshape(shape), weights.reshape(shape)
