"""A script in models/ that calls itself the default model is that model."""

import ast
import runpy
from unittest import mock

import numpy as np
import pymc as pm
import pytest

import bayesdd
from bayesdd.inference.model.evaluation import UNCOMPILED
from bayesdd.inference.model.interpreter import interpreted
from tests.support import ROOT

OPTIONS = {"hyperpriors": {}, "joint_ts": {"joint": "ts"}}
CLAIMS = [path for path in ROOT.glob("models/*.py") if "default" in ast.get_docstring(ast.parse(path.read_text()))]


def log_densities(model, values):
    """Of each hyperparameter and of the data, whatever the coordinates in which they are sampled."""
    given = {each: each for each in model.free_RVs} | {model["y"]: model.rvs_to_values[model["y"]]}
    densities = [pm.logp(each, value, warn_rvs=False) for each, value in given.items()]
    found = interpreted(model.free_RVs, densities)(*(values[each.name] for each in model.free_RVs))
    return {each.name: float(value) for each, value in zip(given, found, strict=True)}


@pytest.mark.parametrize("script", sorted(CLAIMS), ids=lambda path: path.stem)
def test_it_has_the_priors_and_the_likelihood_of_the_default(script):
    with mock.patch.object(bayesdd, "sample") as sample:
        data = runpy.run_path(str(script))["data"]
    (written,), default = sample.call_args.args, bayesdd.build_model(data, **OPTIONS[script.stem])
    for drawn in np.transpose(pm.draw(default.free_RVs, 3, random_seed=0, **UNCOMPILED)):
        values = dict(zip((each.name for each in default.free_RVs), drawn, strict=True))
        assert log_densities(written, values) == pytest.approx(log_densities(default, values), rel=1e-9)
