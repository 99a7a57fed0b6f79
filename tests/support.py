"""Helpers that several test folders share."""

import numpy as np


def dense(rows):
    return np.array([np.kron(rows.plane[i], t) for i, t in zip(rows.index, rows.t, strict=True)])
