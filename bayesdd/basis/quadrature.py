"""Gauss-Legendre rules on pieces."""

from functools import cache

from scipy.special import roots_legendre

from bayesdd.arrays import Floats

_legendre_rule = cache(roots_legendre)  # on [-1, 1]


def gauss_legendre(lower: Floats, upper: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on each interval, along a new last axis; exact up to degree 2·order - 1."""
    nodes, weights = _legendre_rule(order)
    width = (upper - lower)[..., None]
    return lower[..., None] + width * ((nodes + 1) / 2), width * (weights / 2)


def piecewise_rule(breaks: Floats, order: int) -> tuple[Floats, Floats]:
    """One rule over all the pieces between ascending `breaks`, which run along the last axis."""
    nodes, weights = gauss_legendre(breaks[..., :-1], breaks[..., 1:], order)
    shape = (*breaks.shape[:-1], -1)
    return nodes.reshape(shape), weights.reshape(shape)
