import inspect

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
    ("function", "options"),
    [
        (bayesdd.fit, ModelOptions),
        (bayesdd.fit, SamplingOptions),
        (bayesdd.build_model, ModelOptions),
        (bayesdd.read, TableOptions),
        (bayesdd.write_release, ReleaseOptions),
        (bayesdd.simulate, DesignOptions),
        (bayesdd.lattice.extract_amplitudes, AmplitudeOptions),
    ],
)
def test_public_functions_have_the_declared_defaults(function, options):
    parameters = inspect.signature(function).parameters
    assert len(declared(options).keys() - parameters.keys()) <= 1  # fit cannot pool, and a model has no method
    for name in declared(options).keys() & parameters.keys():
        assert (parameters[name].default or None) == (getattr(options(), name) or None), name


def test_flags_study_keys_and_the_stored_record_agree(tmp_path):
    flags = (
        "--joint z --spacing 0.094 --no-reduced-ratio --kernel gibbs --set l_t=0.5 --constrain n=1,value=1 --tune 99"
    )
    arguments = build_parser().parse_args(f"fit data.csv --out out {flags}".split())
    from_flags = FitSettings(**given(arguments, FitSettings), sampling=Sampling(**given(arguments, Sampling)))
    keys = 'joint = "z"; spacing = 0.094; reduced_ratio = false; kernel = "gibbs"; hyperparameters = { l_t = 0.5 }'
    keys += "; constraints = [{ n = 1, value = 1 }]; tune = 99"
    (tmp_path / "study.toml").write_text('data = "data.csv"\n[fit]\n' + keys.replace("; ", "\n"))
    record = read_study(tmp_path / "study.toml").fit.record(from_flags.hyperparameters)
    assert record == from_flags.record(from_flags.hyperparameters)
    assert (record["reduced_ratio"], record["spacing"], record["tune"]) == (False, 0.094, 99)
    assert {*declared(ModelOptions), *declared(SamplingOptions)} <= record.keys()
