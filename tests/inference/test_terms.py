"""A user's own terms, and the nuisances, against dense calculations."""

import csv
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdd
from bayesdd import BayesddWarning, ExtendedKernel, InputError, Term
from bayesdd.cli.main import main
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.inference.choosing import specifications
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.settings import FitSettings
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, quantile_of
from bayesdd.results.planning import Measurements, Plan
from bayesdd.studies.closure.run import load_results
from tests.inference.test_closed_form import dense_rows
from tests.inference.test_sources_and_sea import world
from tests.support import COARSE, FIT, assert_gradient_matches_finite_differences, dense_extended_kernel, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")

FIXED = {"sigma": 2.0, **EXTENDED_SHAPE, "scatter": 0.0}
DD = dense_extended_kernel(COARSE, 2.0, **EXTENDED_SHAPE)
SMALL = ExtendedKernel(sigma=0.1, roughness=3)
TARGETS = {"n": [1, 3], "t": [-0.5, -0.2]}


def fit(data, method="fixed", hyperparameters=(), **options):
    options = {"kernel": "extended", "draws": 10, "progress": False} | options
    return bayesdd.fit(data, method, hyperparameters=FIXED | dict(hyperparameters), **options)


def with_columns(data, **columns):
    own = {name: data.points[name] for name in ("channel", "nu", "nubar", "t")}
    own |= {"value": data.value, "cov": data.covariance}
    return bayesdd.from_arrays(**own | columns, mesh=data.mesh, simulated=True)


def conditioned(data, covariance, mean=None):
    """The mean and sd of the entries that follow the data."""
    count, mean = len(data), np.zeros(len(covariance)) if mean is None else mean
    gain = np.linalg.solve(covariance[:count, :count] + data.covariance, covariance[:count, count:]).T
    variance = np.diag(covariance[count:, count:] - gain @ covariance[:count, count:])
    return mean[count:] + gain @ (data.value - mean[:count]), np.sqrt(variance)


def assert_predicts(posterior, columns, mean, sd, tolerance=1e-4):
    predicted = posterior.predict(columns)
    np.testing.assert_allclose([(predicted["mean"] - mean) / sd, predicted["sd"] / sd - 1], 0, atol=tolerance)


def left_open(data, whole, part):
    """What the data leave open of one term, whose prior covariance is `part`: its error in the budget."""
    count = len(data)
    gain = np.linalg.solve(whole[:count, :count] + data.covariance, whole[:count, count:]).T
    error_of = np.hstack([-gain, np.eye(len(gain))])
    return np.sqrt(np.diag(error_of @ part @ error_of.T))


def matern(mesh, size, length=0.5):
    plane = pm.gp.cov.Matern32(2, ls=length)(np.column_stack([mesh.beta, mesh.alpha]))
    return size**2 * plane, pm.gp.cov.ExpQuad(1, ls=1.0)(mesh.t[:, None])


def dense_matern(size):
    r = np.sqrt(3) * np.hypot(*(np.subtract.outer(each, each) for each in (COARSE.beta, COARSE.alpha))) / 0.5
    return size**2 * np.kron((1 + r) * np.exp(-r), np.exp(-(np.subtract.outer(COARSE.t, COARSE.t) ** 2) / 2))


OWN = {
    "formulas": {
        "bias": Term(matern, "slope * nu + t**2", mean="offset * (1 - beta)", where={"source": "A"}),
        "soft": Term(SMALL, "exp(t)", physical=True),
    },
    "functions": {
        "bias": Term(
            matern,
            lambda t, slope, nu: slope * nu + t**2,
            mean=lambda t, beta, offset: offset * (1 - beta),
            where={"source": ["A"]},
        ),
        "soft": Term(SMALL, lambda t: np.exp(t), physical=True),
    },
}
VALUES = {"size": 0.05, "slope": 0.3, "offset": 0.02}


@pytest.fixture(scope="module")
def data():
    return toy_data(source=["A", "B", "B"] * 8)


def dense_model(data, others, size=0.05, slope=0.3, offset=0.02):
    """Of the data and then `others`: the prior mean, the covariance, and the part of that which is the bias's."""
    points = data.points.concatenate([data.points, points_from_arrays({"channel": "H-", **others}, "others")])
    rows = np.vstack([dense_rows(data), dense_rows(data, others)])
    biased = np.where(points.source == "A", slope * points["nu"] + points["t"] ** 2, 0)[:, None] * rows
    soft, bias = np.exp(points["t"])[:, None] * rows, biased @ dense_matern(size) @ biased.T
    whole = rows @ DD @ rows.T + soft @ dense_extended_kernel(COARSE, 0.1, **EXTENDED_SHAPE | {"roughness": 3}) @ soft.T
    return biased @ np.repeat(offset * (1 - COARSE.floored_beta), COARSE.n_t), whole + bias, bias


@pytest.mark.parametrize("form", OWN)
def test_own_terms_predict_budget_and_plan_as_the_dense_model_does_after_saving(data, form, tmp_path):
    fit(data, hyperparameters=VALUES, terms=OWN[form]).save(tmp_path / "fit.nc")
    posterior = bayesdd.load(tmp_path / "fit.nc")
    for columns in {"nu": [2.0, 5.0], "t": -0.4, "source": ["A", ""]}, TARGETS:
        mean, whole, bias = dense_model(data, columns)
        assert_predicts(posterior, columns, *conditioned(data, whole, mean))
    budget = bayesdd.error_budget(posterior, TARGETS)["error"]
    np.testing.assert_allclose(budget.sel(part="bias"), left_open(data, whole, bias), rtol=1e-4)

    new = bayesdd.from_arrays(channel="H-", nu=0.5, t=-0.5, source="A", value=0, error=1e-3, mesh=COARSE)
    measurements = {posterior: Measurements(new.points, new.error, np.zeros(1, dtype=int))}
    target, more = {"n": 1, "t": -0.5}, bayesdd.combine([data, new])
    promised = Plan({posterior: points_from_arrays({"channel": "H-", **target}, "")}, measurements, 1).first_ratios
    before, after = (conditioned(each, dense_model(each, target)[1])[1] for each in (data, more))
    np.testing.assert_allclose(promised, after / before, rtol=1e-4)


@pytest.mark.parametrize("form", OWN)
def test_the_likelihood_of_own_terms_is_the_dense_one_at_any_hyperparameters(data, form):
    priors = dict.fromkeys(VALUES, pm.Normal.dist())
    model = bayesdd.build_model(data, hyperparameters=FIXED | priors, terms=OWN[form])
    values = {"size": 0.2, "slope": -0.4, "offset": 0.1}
    mean, whole, _ = dense_model(data, TARGETS, **values)
    expected = stats.multivariate_normal(mean[:-2], whole[:-2, :-2] + data.covariance).logpdf(data.value)
    position = np.array([values[each.name] for each in model.free_RVs])
    found = LogDensity(model).with_gradient()(position)[0]
    assert found == pytest.approx(expected + stats.norm.logpdf(position).sum(), abs=1e-5)
    assert_gradient_matches_finite_differences(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*poor-fit")
def test_the_papers_scheme_has_own_terms_in_every_set(data):
    options = {"terms": {"bias": OWN["formulas"]["bias"]}, "hyperparameters": VALUES | {"size": 1e-9, "offset": 0.5}}
    posterior = bayesdd.fit(data, "uniform", **options, progress=False)
    expected = dense_model(data, TARGETS, offset=0.5)[0][:-2]
    np.testing.assert_allclose(posterior.idata.posterior["bias"][0], np.tile(expected, (1000, 1)), atol=1e-5)


def test_the_option_spacing_stands_in_for_the_column_in_a_joint_fit_of_z():
    data = bayesdd.simulate(channels=["H-"], separations=[3, 5], ts=[3], pairs=8, mesh=COARSE)
    sizes = {"power_size": 0.1, "discretisation_size": 0.1}
    first, *others = (
        fit(data, "laplace", sizes, joint="z", spacing=0.08, terms={"contact": Term(SMALL, weight)}).predict(TARGETS)
        for weight in ("0.08 * nu / z", "spacing * nu / z", lambda spacing, nu, z: spacing * nu / z)
    )
    for other in others:
        np.testing.assert_allclose([other["mean"], other["sd"]], [first["mean"], first["sd"]], rtol=1e-9)


@pytest.mark.slow
def test_a_study_file_and_a_flag_give_the_model_that_python_does(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bayesdd.write(data, "data.csv")
    (tmp_path / "study.toml").write_text(
        """data = "data.csv"
        mesh = {n_beta = 8, n_alpha = 5, n_t = 5}
        release = {replicas = 20}
        [fit]
        method = "fixed"
        draws = 10
        hyperparameters = {size = 0.1}
        [fit.terms.bias]
        kernel = {name = "extended", sigma = "size", roughness = 3}
        weight = "nu"
        where = {source = ["A"]}
        """
    )
    assert main(["run", "study.toml", "--out", "study"]) == 0
    term = "bias={kernel={sigma=0.1, roughness=3}, weight='nu', where={source='A'}}"
    assert main([*FIT.split(), "--draws", "10", "--term", term]) == 0
    terms = {"bias": Term(SMALL, "nu", where={"source": "A"})}
    expected = bayesdd.fit(data, "fixed", terms=terms, draws=10).predict(TARGETS)
    for folder in "study", "fits":
        assert_predicts(bayesdd.load_hadron(folder)["H-"], TARGETS, expected["mean"], expected["sd"], 1e-6)
    assert ">bias<" in (tmp_path / "study/report.html").read_text()
    (tmp_path / "points.csv").write_text("channel,n,t\nH-,1,-0.5\n")
    capsys.readouterr()
    main(["predict", "fits", "points.csv", "--budget"])
    assert float(next(csv.DictReader(capsys.readouterr().out.splitlines()))["sd_bias"]) > 0


@pytest.mark.slow
def test_a_closure_test_gives_a_term_to_its_channel_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study = """data = "unused.csv"
        fit.hyperparameters.size = 1
        fit.terms.wide = {kernel = "extended", weight = "size", where = {channel = "H+"}}"""
    (tmp_path / "study.toml").write_text(study)
    command = "closure --method fixed --truth gk --rounds 2 --pairs 8 --mesh 8x5x5 --draws 10 --workers 1"
    for folder, extra in {"plain": [], "own": ["--model", "study.toml"]}.items():
        assert main([*command.split(), "--channels", "H-", "H+", "--out", folder, *extra]) == 0
    plain, own = (load_results(tmp_path / name / "closure.nc")["moment_sd"].squeeze() for name in ("plain", "own"))
    np.testing.assert_array_equal(own[0], plain[0])
    assert (own[1] > plain[1]).all()
    assert main([*command.split(), "--channels", "H-", "--out", "none", "--model", "study.toml"]) != 0
    assert "selects no row" in capsys.readouterr().err


def simulated(**design):
    return bayesdd.simulate(**{"channels": ["H-", "E+"], "separations": [5], "ts": [3]} | design, pairs=8, mesh=COARSE)


def with_d_term():
    d_term = with_columns(toy_data(6), channel="D", nu=0, nubar=np.linspace(0.5, 3, 6))
    return bayesdd.combine([toy_data(6), d_term, toy_data(6, "E+", seed=1)])


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (with_d_term, {"kernel": "gibbs", "mean": "radyushkin"}),
        (toy_data, {"method": "uniform"}),
        (lambda: with_d_term().select(channel="D"), {"method": "fixed", "kernel": "extended"}),
        (lambda: with_d_term().select(channel="D"), {"hyperparameters": {"l_t": 0.5}}),
        (lambda: simulated(separations=[3, 5], ts=[3, 4]), {"joint": ["z", "ts"]}),
        (lambda: simulated(ensembles="five"), {"joint": ["ensembles", "sea"], "quartic_mass": True}),
        (lambda: bayesdd.combine(world()), {"joint": ["sources", "sea"]}),
        (lambda: toy_data(relative_normalisation_error=0.02, source=["A", "B"] * 12), {}),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
def test_passing_the_default_terms_back_changes_no_model(make, options):
    data = make()

    def models(**more):
        settings = FitSettings.of_call(options | more)
        for model in specifications(settings.problems(data.split(joint=settings.joint)), settings):
            sees = [model.problem.design.sees(each).tolist() for each in model.bound(medians(model)).values()]
            yield [(name, replace(term, where=None)) for name, term in model.terms.items()], model.choices, sees

    def medians(model):
        return {name: quantile_of(each) for name, each in model.choices.items()}

    terms = bayesdd.default_terms(data, **options)
    assert list(models(terms=terms)) == list(models())
    assert all(f"| {name} " in repr(terms) for name in terms)


def own(weight="nu", kernel=SMALL, **fields):
    return {"terms": {"own": {"kernel": kernel, "weight": weight, **fields}}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (own("nubr"), "'own' has the name 'nubr'.* Did you mean 'nubar'"),
        (own(lambda sigmaa: sigmaa), "Did you mean 'sigma'"),
        (own("box"), "has box in its weight.* lacks it"),
        (own("log(t)"), "is not finite"),
        (own(lambda t: 1 if t < -0.5 else 0), "in place of `if`"),
        (own(lambda t: np.ones(3)), "one for each of the 24 points"),
        (own(mean="nu * beta"), "only a weight may depend on"),
        (own(profile="t"), "only a weight may depend on"),
        (own(mean=lambda beta, alpha: beta), r"mean\(beta, alpha, t"),
        (own(physical=True), "not every result has the nu"),
        (own(lambda t: np.interp(t, [-1, 0], [0, 1]), physical=True), "results need its weight as a formula"),
        (own(where={"source": "C"}), "selects no row.* 'A', 'B'"),
        (own(where={"sorce": "A"}), "Did you mean 'source'"),
        (own(kernel=lambda mesh: (2 * np.eye(len(mesh.beta)) - 1, np.eye(mesh.n_t))), "'own'.* not a covariance"),
        (own(kernel=bayesdd.DTermKernel()), "DTermKernel is for the channel D"),
        ({"hyperparameters": {"unheard_of": 1}}, "nothing in this model uses the hyperparameter 'unheard_of'"),
        ({"terms": {"discretisation": None}}, "no term 'discretisation' to change or remove"),
        ({"terms": {"dd": None}}, "cannot be removed"),
        ({"terms": {"dd": {"weight": "2"}}}, "with the weight 1"),
        ({"terms": {"dd": {"kernel": "gibbs"}}}, "no hyperpriors"),
        ({"terms": {"dd": {"mean": "beta"}}, "method": "uniform"}, "itself varies the kernel and the mean"),
        ({"terms": {"sigma": Term(SMALL)}}, "both a term and a hyperparameter"),
    ],
)
def test_a_bad_term_is_refused_with_its_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        bayesdd.fit(data, **{"method": "fixed", "draws": 10} | options)


def test_a_term_that_the_data_cannot_tell_from_the_dd_is_warned_of(data):
    with pytest.warns(BayesddWarning, match="cannot tell the term 'own'.*term-like-dd"):
        fit(data, **own("1 + t"))


def test_each_normalisation_scales_a_first_fit_and_has_its_part_of_the_budget(data):
    size = np.where(data.points.source == "A", 0.02, 0.05)
    posterior = fit(with_columns(data, source=data.points.source, relative_normalisation_error=size))
    rows = np.vstack([dense_rows(data), dense_rows(data, TARGETS)])
    first = conditioned(data, np.tile(rows[:-2] @ DD @ rows[:-2].T, (2, 2)))[0]
    shifts = np.array([np.pad(size * first * (data.points.source == name), (0, 2)) for name in "AB"])
    whole = rows @ DD @ rows.T + shifts.T @ shifts
    assert_predicts(posterior, TARGETS, *conditioned(data, whole))
    budget = bayesdd.error_budget(posterior, TARGETS)["error"]
    np.testing.assert_allclose(budget.sel(part="normalisation"), left_open(data, whole, shifts.T @ shifts), rtol=1e-4)


def test_rows_of_one_group_share_their_normalisation_across_sources(data):
    columns = {"relative_normalisation_error": 0.02}
    expected = fit(with_columns(data, **columns)).predict(TARGETS)
    grouped = with_columns(data, **columns, source=data.points.source, normalisation_group="Z_V")
    assert_predicts(fit(grouped), TARGETS, expected["mean"], expected["sd"])


def test_an_error_of_the_spacing_moves_t_by_twice_as_much_and_leaves_nu_alone(data):
    posterior, t = fit(with_columns(data, relative_spacing_error=0.03)), data.points["t"]
    rows = np.vstack([dense_rows(data), dense_rows(data, TARGETS)])
    first = DD @ rows[:-2].T @ np.linalg.solve(rows[:-2] @ DD @ rows[:-2].T + data.covariance, data.value)
    above, below = (dense_rows(with_columns(data, t=t + step)) @ first for step in (1e-5, -1e-5))
    shift = np.pad(-2 * 0.03 * t * (above - below) / 2e-5, (0, 2))
    whole = rows @ DD @ rows.T + np.outer(shift, shift)
    # The fit takes a one-sided difference, with a step of 0.001.
    assert_predicts(posterior, TARGETS, *conditioned(data, whole), tolerance=5e-3)
    budget = bayesdd.error_budget(posterior, TARGETS)["error"]
    np.testing.assert_allclose(budget.sel(part="scale_setting"), left_open(data, whole, np.outer(shift, shift)), 5e-3)


def test_a_normalisation_is_free_of_dagostinis_bias():
    data = toy_data(250)
    rows = dense_rows(data)
    truth = conditioned(data, np.tile(rows @ DD @ rows.T, (2, 2)))[0]
    value, noise = np.random.default_rng(0).normal(truth, data.error), np.diag(data.error**2)
    of_truth, of_data = (
        fit(with_columns(data, value=value, cov=noise + 0.02**2 * np.outer(each, each))).predict(TARGETS)
        for each in (truth, value)
    )
    assert of_data["mean"][0] < of_truth["mean"][0] - 3 * of_truth["sd"][0]
    posterior = fit(with_columns(data, value=value, cov=noise, relative_normalisation_error=0.02))
    assert_predicts(posterior, TARGETS, of_truth["mean"], of_truth["sd"], tolerance=0.05)
