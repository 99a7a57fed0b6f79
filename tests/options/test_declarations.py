import inspect
from dataclasses import replace

import pytest

import bayesdd
from bayesdd.cli.flags import given
from bayesdd.cli.parser import build_parser
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.options.declaration import declared
from bayesdd.options.fitting import ModelOptions, SamplingOptions
from bayesdd.options.inputs import AmplitudeOptions, DesignOptions, TableOptions
from bayesdd.options.outputs import ReleaseOptions
from bayesdd.studies.study import read_study


@pytest.mark.parametrize(
    ("function", "options", "lacking"),
    [
        (bayesdd.fit, ModelOptions, {"pooled"}),
        (bayesdd.fit, SamplingOptions, set()),
        (bayesdd.build_model, ModelOptions, {"method"}),
        (bayesdd.read, TableOptions, set()),
        (bayesdd.write_release, ReleaseOptions, {"lhapdf"}),
        (bayesdd.simulate, DesignOptions, set()),
        (bayesdd.lattice.extract_amplitudes, AmplitudeOptions, set()),
    ],
)
def test_public_functions_have_the_declared_defaults(function, options, lacking):
    parameters = inspect.signature(function).parameters
    assert declared(options).keys() - parameters.keys() == lacking
    for name in declared(options).keys() & parameters.keys():
        own, expected = parameters[name].default, getattr(options(), name)
        assert own == expected or (own is None and expected == {}), name


def test_flags_study_keys_and_the_stored_record_agree(tmp_path):
    flags = (
        "--joint z --spacing 0.094 --no-reduced-ratio --kernel gibbs --set l_t=0.5 --constrain n=1,value=1 --tune 99"
    )
    arguments = build_parser().parse_args(f"fit data.csv --out out {flags}".split())
    from_flags = FitSettings(**given(arguments, FitSettings), sampling=Sampling(**given(arguments, Sampling)))
    keys = 'joint = "z"; spacing = 0.094; reduced_ratio = false; kernel = "gibbs"; hyperparameters = { l_t = 0.5 }'
    keys += "; constraints = [{ n = 1, value = 1 }]; tune = 99"
    (tmp_path / "study.toml").write_text('data = "data.csv"\n[fit]\n' + keys.replace("; ", "\n"))
    assert replace(read_study(tmp_path / "study.toml").fit, mesh=None, storage=from_flags.storage) == from_flags
    assert (from_flags.reduced_ratio, from_flags.spacing, from_flags.sampling.tune) == (False, 0.094, 99)
