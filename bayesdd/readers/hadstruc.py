"""HadStruc's isovector moments of H and E (arXiv:2405.10304), from the package `gpddatabase`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from bayesdd.data.from_arrays import UncheckedSet, set_from_arrays

_SCALE = 2.0  # GeV, as in the paper; the file says "2 GeV2"


def read_hadstruc(path: Path, title: str) -> UncheckedSet:
    """All 280 moments as one set, since their 348 jackknife samples are correlated throughout."""
    document = yaml.load(path.read_bytes(), Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    rows, places = [], []
    for data_set in (entry["data_set"] for entry in document["data"]):
        cut = int(re.findall(r"cut(\d+)", data_set["label"])[0])
        samples = data_set["observable"]["replica"]  # (t, moment, sample)
        for column, (letter, n, k) in enumerate(data_set["observable"]["name"]):
            for row, (t,) in enumerate(data_set["kinematics"]["value"]):
                rows.append(({"A": "H", "B": "E"}[letter], int(n), int(k), t, cut, samples[row][column]))
                places.append(f"{data_set['label']}, {letter}{n}{k} number {row + 1}")
    columns = dict(zip(("channel", "n", "k", "t", "ts", "jk"), zip(*rows, strict=True), strict=True))
    points, value, whole = set_from_arrays(columns | {"mu": _SCALE, "jk": np.transpose(columns["jk"])}, "", title)
    return replace(points, places=np.array(places)), value, whole
