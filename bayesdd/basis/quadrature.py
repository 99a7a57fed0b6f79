"""Gauss-Legendre rules on pieces."""

from functools import cache

from scipy.special import betainc, roots_legendre

from bayesdd.vocabulary.arrays import Floats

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


def rule_for_logarithms(count: int) -> tuple[Floats, Floats, Floats]:
    """w, 1 - w and dw on [0, 1]. The nodes crowd towards both ends as a fourth power, which tames logarithms there."""
    nodes, weights = _legendre_rule(count)
    w = betainc(4, 4, (1 + nodes) / 2)
    return w, w[::-1], weights * 70 * ((1 - nodes**2) / 4) ** 3
