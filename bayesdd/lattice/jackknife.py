"""Jackknife samples, along the first axis."""

import numpy as np

from bayesdd.errors import InputError, check_count
from bayesdd.vocabulary.arrays import Floats


def jackknife(configurations: np.ndarray, bin_size: int = 1) -> np.ndarray:
    """The mean without each bin in turn. Configurations past the last whole bin are left out."""
    check_count("bin_size", bin_size, 1)
    bins = len(configurations) // bin_size
    if bins < 2:
        raise InputError(f"{len(configurations)} configurations make under two bins of {bin_size}. Use smaller bins.")
    binned = configurations[: bins * bin_size].reshape(bins, bin_size, *configurations.shape[1:])
    binned = binned.mean(axis=1, dtype=np.result_type(configurations.dtype, np.float64))
    mean = binned.mean(axis=0)
    return mean + (mean - binned) / (bins - 1)


def jackknife_error(samples: np.ndarray) -> np.ndarray:
    return np.sqrt(len(samples) - 1) * samples.std(axis=0)


def is_noiseless(error: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Where the samples differ only by rounding."""
    return error <= 1e-13 * np.abs(mean)


def independent_directions(samples: Floats, count: int) -> Floats:
    """(sample, count): fixed patterns of unit jackknife error, for an uncertainty that is not the data's.

    They are uncorrelated with one another and, as far as there is room, with the columns of `samples`.
    """
    taken = np.column_stack([np.ones(len(samples)), samples])[:, : max(len(samples) - count, 1)]
    random = np.random.default_rng(0).standard_normal((len(samples), count))
    patterns = np.linalg.qr(np.hstack([taken, random]))[0][:, taken.shape[1] :]
    return np.resize(patterns.T, (count, len(samples))).T * np.sqrt(len(samples) / (len(samples) - 1))
