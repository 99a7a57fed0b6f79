import re
from pathlib import Path

import h5py
import pytest

STUDY = """
title = "<script>alert(1)</script> & $co"
data = "data.csv"
[central]
ts = 3
[alternatives.late]
ts = 4
[fit]
method = "fixed"
[mesh]
n_beta = 8
n_alpha = 5
n_t = 5
"""


def test_study_writes_posteriors_replicas_and_a_self_contained_report(command):
    Path("study.toml").write_text(STUDY)
    assert command("run study.toml --out out")[0] == 0
    assert len(list(Path("out").glob("*.nc"))) == 4
    assert sorted(path.name for path in Path("out").glob("*.h5")) == ["E_umd_p.h5", "H_umd_m.h5"]
    with h5py.File("out/H_umd_m.h5") as file:
        assert file["t-80/xi50/samples/data"].shape == (1000, 100)
        assert file["t-80/xi50/late/data"].shape == (100,)
    page = Path("out/report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "simulated data" in page
    assert "A₁,₀(0)" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:", "#sect"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("method", "metod", "[fit]: unknown key 'metod'. Did you mean 'method'?"),
        ("[central]", "[centre]", "Did you mean 'central'?"),
        ("n_t = 5", 'n_t = "5"', "[mesh]: the mesh's n_t is '5'"),
        ("ts = 4", "ts = 5", "[alternatives.late]: data.csv: no points match"),
        ("ts = 4", "ts = 3", "repeats the fit"),
        ("ts = 3", "z = 0.47", "[central]: this matches several fits"),
        ("alternatives.late", "alternatives.samples", "cannot name an alternative"),
        ('data = "data.csv"', "", "data is missing"),
        ("[fit]", "[fit", "not valid TOML"),
        ("[central]", "format_version = 7\n[central]", "Upgrade bayesdd"),
    ],
)
def test_bad_study_is_refused_before_any_work(command, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    status, _, messages = command("run study.toml --out out")
    assert status == 2
    assert messages.startswith("error: study.toml")
    assert message in messages
    assert not Path("out").exists()
