"""Simulated data with the kinematics and the uncertainty of given ones."""

from dataclasses import replace

import numpy as np

from bayesdd.data.observations import Observations
from bayesdd.vocabulary.arrays import Floats


def noise_like(data: Observations, covariance: Floats, rng: np.random.Generator) -> Observations:
    """Data whose truth is zero and whose true covariance is `covariance`.

    A set of samples is simulated anew, with as many, so that its covariance is as poorly known as the real one.
    """
    value, sets = np.empty(len(data)), []
    for part in data.sets:
        root, count = np.linalg.cholesky(covariance[np.ix_(part.rows, part.rows)]), part.sample_count
        value[part.rows] = root @ rng.standard_normal(len(root))
        if count:
            configurations = np.sqrt(count) * root @ rng.standard_normal((len(root), count))
            configurations += (value[part.rows] - configurations.mean(axis=1))[:, None]
            part = replace(part, kind="cfg", array=configurations)
        sets.append(part)
    return replace(data, value=value, sets=tuple(sets), simulated=True)


def shifted(data: Observations, values: Floats) -> Observations:
    """With `values` added to each point and to its samples."""
    sets = [
        replace(each, array=each.array + values[each.rows, None]) if each.sample_count else each for each in data.sets
    ]
    return replace(data, value=data.value + values, sets=tuple(sets))
