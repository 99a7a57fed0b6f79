from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesdd
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.report.contents import StudyResults
from bayesdd.report.verdict import checks
from tests.support import toy_data, trace_of

# With nothing left to infer, a joint fit is a closed form.
ALL_FIXED = {"sigma": 2, **EXTENDED_SHAPE, "scatter": 0, "power_size": 0.1, "discretisation_size": 0.1}
STUDY = """
data = "data.csv"
channels = ["H-"]
central = {ts = 3}
fit = {method = "fixed", draws = 25}
mesh = {n_beta = 8, n_alpha = 5, n_t = 5}
release = {replicas = 100, xi = [0.5], t = [-0.4]}
"""


def test_a_study_runs_again_after_its_report_was_drawn_anew(command):
    Path("study.toml").write_text(STUDY)
    assert command("run study.toml --out out")[0] == 0
    assert command("report out")[0] == 0
    status, _, messages = command("run study.toml --out out")
    assert status == 0, messages


@pytest.mark.slow
def test_closure_on_one_ensemble_imposes_that_ensembles_truth(command):
    ensemble = {"spacing": 0.094, "pion_mass": 0.36, "box": 3.008}
    bayesdd.write(bayesdd.combine([toy_data(12, "H+", z=z, **ensemble) for z in (0.28, 0.47)]), "one.csv")
    options = "--joint z --constrain n=2,k=0,t=0,value=0.2 --method laplace --mesh 8x5x5 --draws 10"
    options += "".join(f" --set {name}={value}" for name, value in ALL_FIXED.items())
    status, _, messages = command(f"closure --like one.csv --out out --truth gk --rounds 2 --workers 1 {options}")
    assert status == 0, messages
    results = xr.load_dataset("out/closure.nc").isel(forward_moment=0, fit_method=0)
    np.testing.assert_allclose(results["forward_mean"], results["forward_true"], rtol=1e-4)


def fixed_fit(**label):
    return bayesdd.fit(toy_data(12, **label), "fixed", draws=10)


def lines_on_the_matching_scale(fit, mu):
    parts = checks(StudyResults(bayesdd.Hadron([fit], mu=mu), None)).parts
    return [part for part in parts if "matching prescription" in getattr(part, "text", "")[:30]]


@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
class TestLineOnTheMatchingScale:
    def test_gives_the_shift_in_units_of_the_band(self):
        (line,) = lines_on_the_matching_scale(fixed_fit(z=0.47), 2.0)
        ratio = float(line.text.split("by up to ")[1].split()[0])
        assert ratio > 0
        assert line.tone == ("warning" if ratio > 1 else "good")

    def test_is_still_there_at_a_large_z(self):
        (line,) = lines_on_the_matching_scale(fixed_fit(z=0.62), 2.0)
        assert float(line.text.split("by up to ")[1].split()[0]) > 0

    def test_is_still_there_if_only_some_data_are_matched(self):
        data = bayesdd.combine([toy_data(12, z=0.47), toy_data(6, seed=1, mu=2.0)])
        with pm.Model() as model:
            kernel = bayesdd.ExtendedKernel(sigma=pm.HalfNormal("sigma"))
            bayesdd.MarginalDD(kernel, mu=2.0).marginal_likelihood(data)
        fit = bayesdd.from_trace(trace_of(sigma=np.linspace(1, 2, 20)), model, progress=False)
        (line,) = lines_on_the_matching_scale(fit, 2.0)
        assert float(line.text.split("by up to ")[1].split()[0]) > 0

    @pytest.mark.parametrize(("label", "mu"), [({"z": 0.47}, None), ({"mu": 2.0}, 2.0)])
    def test_is_absent_where_nothing_is_matched(self, label, mu):
        assert not lines_on_the_matching_scale(fixed_fit(**label), mu)
