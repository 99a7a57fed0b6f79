"""The joint fit of u and d, and sources at the physical point, against the dense model."""

import pickle

import numpy as np
import pytest
from scipy import stats

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.simulation.truths import true_values
from bayesdd.vocabulary.labels import Label
from tests.support import COARSE, dense, dense_extended_kernel

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*(poor-fit|limit-from-prior)")

OWN = {"u": {"sigma": 4.0, "delta": 0.5, "mass": 1.1}, "d": {"sigma": 2.0, "delta": 1.5, "mass": 0.9}}
COMMON = {name: value for name, value in EXTENDED_SHAPE.items() if name not in OWN["u"]} | {"scatter": 0}
FIXED = COMMON | {f"{name}_{quark}": value for quark, own in OWN.items() for name, value in own.items()}
SHARES = {"u": (1, 0), "d": (0, 1), "": (1, -1), "u+d": (1, 1), "proton": (2 / 3, -1 / 3), "neutron": (-1 / 3, 2 / 3)}


def measured(channel="H-", mu=2.0, **columns):
    columns |= {"channel": channel, "mu": mu}
    value = true_values("random-sea-1", points_from_arrays(columns, "points"))
    return bayesdd.from_arrays(**columns, value=value, error=0.003 + 0.03 * np.abs(value), mesh=COARSE, simulated=True)


@pytest.fixture(scope="module")
def data():
    parts = [measured(n=1, t=[-0.2, -0.6, -1.1], flavour=name) for name in ("proton", "neutron")]
    parts += [measured(x=[0.2, 0.4, 0.6], flavour=name) for name in ("u", "d")]
    return bayesdd.combine([*parts, measured(n=3, t=[-0.3, -0.9]), measured(n=3, k=2, t=[-0.5], mu=3.0, flavour="u+d")])


@pytest.fixture(scope="module")
def posterior(data):
    return bayesdd.fit(data, hyperparameters=FIXED, joint="flavours")


def dense_covariance(data, targets):
    """Over the data, the two charges and the targets."""
    charges = points_from_arrays({"channel": "H-", "n": 1, "flavour": ["u", "d"]}, "")
    points = data.points.concatenate([data.points, charges, points_from_arrays({"channel": "H-", **targets}, "")])
    rows, whole = dense(rows_of(points, COARSE, Label("H-", mu=2))), np.zeros((len(points), len(points)))
    for own, share in zip(OWN.values(), np.transpose([SHARES[name] for name in points["flavour"]]), strict=True):
        whole += np.outer(share, share) * (rows @ dense_extended_kernel(COARSE, **EXTENDED_SHAPE | own) @ rows.T)
    whole[: len(data), : len(data)] += data.covariance
    return whole


@pytest.mark.parametrize("flavour", ["u", "d", "", "u+d"])
def test_each_flavour_is_that_of_the_dense_model_however_it_is_asked_for(data, posterior, flavour, tmp_path):
    columns, known = {"x": [0.3, 0.6], "xi": 0.25, "t": -0.5}, len(data) + 2
    whole = dense_covariance(data, columns | {"flavour": flavour})
    gain = np.linalg.solve(whole[:known, :known], whole[:known, known:]).T
    mean, sd = gain @ [*data.value, 2, 1], np.sqrt(np.diag(whole[known:, known:] - gain @ whole[:known, known:]))
    posterior.save(tmp_path / "fit.nc")
    loaded = bayesdd.load(tmp_path / "fit.nc")
    hadron = pickle.loads(pickle.dumps(bayesdd.Hadron([loaded], flavour=flavour or None)))
    budget = bayesdd.error_budget(loaded, columns | {"flavour": flavour}).rename(band="sd")
    by_argument = bayesdd.Hadron([loaded]).band(lambda each: each.gpd("H-", **columns, flavour=flavour or None))
    for found in budget, by_argument, hadron.band(lambda each: each.gpd("H-", **columns)):
        np.testing.assert_allclose([(found["mean"] - mean) / sd, found["sd"] / sd - 1], 0, atol=1e-3)
    draws = loaded.gpd(**columns, flavour=flavour or None).values.reshape(1000, 2)
    np.testing.assert_allclose([(draws.mean(axis=0) - mean) / sd, draws.std(axis=0) / sd - 1], 0, atol=4 / 1000**0.5)


def test_the_samplers_likelihood_is_the_dense_one(data):
    whole = dense_covariance(data, {"n": 3})[:-1, :-1]
    expected = stats.multivariate_normal(cov=whole).logpdf([*data.value, 2, 1])
    expected -= stats.multivariate_normal(cov=whole[-2:, -2:]).logpdf([2, 1])
    model = bayesdd.build_model(data, hyperparameters=FIXED, joint="flavours")
    assert model.compile_logp(mode="FAST_COMPILE")({}) == pytest.approx(expected, abs=1e-5)


def test_the_charges_hold_in_every_draw_and_the_stored_dd_is_u_minus_d(posterior):
    for flavour, charge in {"u": 2, "d": 1, None: 1, "proton": 1, "neutron": 0}.items():
        np.testing.assert_allclose(posterior.moment(1, flavour=flavour), charge, atol=1e-4)
    u, d = (posterior.dd(COARSE.beta[6], COARSE.alpha[6], COARSE.t, flavour=name) for name in "ud")
    np.testing.assert_allclose(posterior.idata.posterior["dd"].isel(vertex=6), u - d, atol=1e-3)


@pytest.fixture(scope="module")
def plus():
    parts = [measured("H+", 3.0, n=[2, 4], t=-0.4, flavour=name) for name in ("u", "u+d")]
    return bayesdd.fit(
        bayesdd.combine([*parts, measured("H+", n=[2], t=-0.8)]), hyperparameters=FIXED, joint="flavours", draws=10
    )


def test_compton_scattering_sees_the_squared_charges(plus):
    u, d, proton, neutron = (plus.compton(0.2, -0.4, flavour=name).values for name in ("u", "d", "proton", "neutron"))
    np.testing.assert_allclose([proton, neutron], [(4 * u + d) / 9, (4 * d + u) / 9], rtol=1e-6)


def test_a_singlet_stays_at_the_scale_of_its_data_while_u_minus_d_evolves(plus):
    assert plus.label.mu == 3
    assert plus.moment(2, t=-0.4, mu=10).mean() < plus.moment(2, t=-0.4).mean()
    for scale in {"mu": 2}, {"z": 0.3}:
        with pytest.raises(InputError, match="mixes with gluons"):
            plus.moment(2, t=-0.4, flavour="u", **scale)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([{"flavour": "strange"}], "unknown flavour 'strange'"),
        ([{"flavour": "proton"}], "only for the elastic form factors"),
        ([{"flavour": "u"}, {"flavour": "d", "mu": 3.0}], "mixes with gluons"),
        ([{"flavour": "u+d", "mu": None, "z": 0.3}], "mixes with gluons"),
    ],
)
def test_data_that_a_fit_of_flavours_cannot_take_are_refused(parts, message):
    columns = {"channel": "H+", "n": [2], "t": -0.4, "mu": 2.0, "value": 0.2, "error": 0.01}
    with pytest.raises(InputError, match=message):
        bayesdd.fit(bayesdd.combine([bayesdd.from_arrays(**columns | each) for each in parts]), joint="flavours")


def test_without_that_joint_fit_flavours_are_neither_mixed_in_silence_nor_given(data):
    with pytest.warns(BayesddWarning, match="mixed-flavours"):
        bayesdd.fit(data.select(mu=2), "fixed", draws=10)
    with pytest.raises(InputError, match="fit of u-d alone"):
        bayesdd.fit(data.select(flavour="u-d"), "fixed", draws=10).moment(3, flavour="u")


def test_u_and_d_from_data_of_u_minus_d_are_marked_as_the_priors():
    data = measured(n=np.repeat([1, 3], 3), t=np.tile([-0.2, -0.6, -1.1], 2))
    predicted = bayesdd.fit(data, hyperparameters=FIXED, joint="flavours", draws=10).predict(
        {"n": 3, "t": -0.6, "flavour": ["u-d", "u", "d"]}
    )
    assert (
        predicted["prior_dominated"].values.tolist() == predicted["extrapolated"].values.tolist() == [False, True, True]
    )


def test_a_physical_source_counts_as_experiment_does():
    def fitted(source, **options):
        parts = [
            measured(n=3, t=[-0.3, -0.9], source="A", pion_mass=0.3),
            measured(n=[3], t=-0.5, source=source, **options.pop("ensemble", {})),
        ]
        values = {
            "sigma": 2.0,
            **EXTENDED_SHAPE,
            "scatter": 1,
            "shared_size": 0.2,
            "source_size": 0.1,
            "profile_size": 0.4,
            "cloud_size": 0.5,
        }
        data = bayesdd.combine(parts)
        data = bayesdd.from_arrays(
            channel="H-",
            **data.points.used_columns(),
            source=data.points.source,
            value=[0.05, 0.03, 0.03],
            error=0.002,
            mesh=COARSE,
        )
        return bayesdd.fit(data, hyperparameters=values, joint="sources", draws=10, **options).predict(
            {"n": 3, "t": -0.5}
        )

    physical, experiment = fitted("B", physical_sources=["B"], ensemble={"pion_mass": 0.2}), fitted("experiment")
    np.testing.assert_allclose(physical[["mean", "sd"]].to_dataarray(), experiment[["mean", "sd"]].to_dataarray())
    assert fitted("B")["sd"] > 2 * physical["sd"]
    with pytest.raises(InputError, match="unknown physical source 'C'"):
        fitted("B", physical_sources=["C"])


def test_the_default_terms_of_flavours_passed_back_change_nothing(data, posterior):
    options = {"hyperparameters": FIXED, "joint": "flavours"}
    again = bayesdd.fit(data, terms=bayesdd.default_terms(data, **options), **options)
    assert again.idata.posterior.equals(posterior.idata.posterior)
