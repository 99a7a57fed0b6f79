"""HadStruc's isovector moments of H and E (arXiv:2405.10304), from the package `gpddatabase`."""

import re
from pathlib import Path

import numpy as np
import yaml

from bayesdd.basis.mesh import Mesh
from bayesdd.channels import GPDS
from bayesdd.data.checking import checked_observations
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.data.uncertainty import IndependentSet

_SCALE = 2.0  # GeV


def read_hadstruc(path: Path, title: str, mesh: Mesh) -> Observations:
    """All 280 moments as one set, since their 348 jackknife samples are correlated throughout."""
    document = yaml.load(path.read_bytes(), Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))

    channels, kinematics, places, samples = [], [], [], []
    for entry in document["data"]:
        data_set = entry["data_set"]
        cut = int(re.findall(r"cut(\d+)", data_set["label"])[0])
        replicas = np.array(data_set["observable"]["replica"])  # (t, moment, sample)
        for column, (letter, n, k) in enumerate(data_set["observable"]["name"]):
            for row, (t,) in enumerate(data_set["kinematics"]["value"]):
                even, odd = GPDS[{"A": "H", "B": "E"}[letter]]
                channels.append(even if int(n) % 2 else odd)
                kinematics.append((int(n), int(k), t, cut, _SCALE))
                places.append(f"{data_set['label']}, {letter}{n}{k} number {row + 1}")
                samples.append(replicas[row, column])
    columns = dict(zip(("n", "k", "t", "ts", "mu"), np.transpose(kinematics), strict=True))
    points = Points.build(channels, columns, places, "HadStruc")
    whole = IndependentSet("", np.arange(len(points)), "jk", np.array(samples))
    return checked_observations(points, np.ma.masked_all(len(points)), [whole], source=title, mesh=mesh)
