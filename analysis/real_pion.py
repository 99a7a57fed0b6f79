"""The real pion's ⟨x⟩ at 2 GeV, from each separation and from all together, under each prescription of matching.

python analysis/real_pion.py FOLDER

The folder holds the imaginary part of the pseudo-distribution of arXiv:1909.08517, as imaginary.csv and
imaginary_small_box.csv.
"""

import sys
import warnings
from pathlib import Path
from unittest import mock

import bayesdd
from bayesdd.messages.formatting import with_error
from bayesdd.qcd.theory import PRESCRIPTIONS

warnings.simplefilter("ignore", bayesdd.BayesddWarning)
SPACING, LARGEST_Z = 0.127, 0.77  # fm
large, small = (
    bayesdd.read(Path(sys.argv[1]) / name).select(z_max=LARGEST_Z)
    for name in ("imaginary.csv", "imaginary_small_box.csv")
)


def momentum_fraction(posterior):
    found = posterior.predict({"n": 2, "mu": 2})
    return with_error(found["mean"].item(), found["sd"].item())


def jointly(data, matching):
    return momentum_fraction(
        bayesdd.fit(data, "laplace", joint="z", spacing=SPACING, matching=matching, progress=False)
    )


for matching in PRESCRIPTIONS:
    apart = [momentum_fraction(bayesdd.fit(part, "fixed", matching=matching, progress=False)) for part in large.split()]
    print(f"{matching}, each z apart: {', '.join(apart)}")
    print(f"{matching}, jointly: {jointly(large, matching)}, and on the smaller volume {jointly(small, matching)}")

# No option moves μ₀ for a whole fit, so the prescription itself is changed.
natural = PRESCRIPTIONS["two-loop"]
for factor in 0.5, 2:
    with mock.patch.dict(PRESCRIPTIONS, {"two-loop": lambda z, factor=factor: factor * natural(z)}):
        print(f"two-loop, jointly, with μ₀ times {factor}: {jointly(large, 'two-loop')}")
