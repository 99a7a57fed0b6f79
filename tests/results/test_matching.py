"""The two prescriptions, and their difference wherever a matched result shows."""

import h5py
import numpy as np
import pytest

import bayesdd
from bayesdd.data.design_matrix import rows_of
from bayesdd.messages.formatting import with_error
from bayesdd.qcd.theory import Theory
from bayesdd.simulation.resampling import shifted
from tests.inference.test_closed_form import BASELINE
from tests.support import COARSE, shared_data, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*The fit is poor")

# From the pseudo-moment at z = 0.47 fm to ⟨x⟩ at 2 GeV, by a separate calculation on moments.
LOWER, CENTRAL, HIGHER, FIXED_ORDER = 1.216, 1.070, 1.010, 0.969


def fitted(z=0.47, channel="H+", matching="resummed", **options):
    return bayesdd.fit(toy_data(channel=channel, z=z), "fixed", chains=1, draws=200, matching=matching, **options)


def test_each_prescription_and_scale_has_its_factor_and_is_stored(tmp_path):
    fitted(matching="fixed-order").save(tmp_path / "fit.nc")
    resummed, fixed_order = fitted(), bayesdd.load(tmp_path / "fit.nc")
    for scale_factor, factor in {2**-0.5: LOWER, 1: CENTRAL, 2**0.5: HIGHER}.items():
        np.testing.assert_allclose(
            resummed.moment(2, mu=2, scale_factor=scale_factor) / resummed.moment(2), factor, atol=1e-3
        )
    np.testing.assert_allclose(fixed_order.moment(2, mu=2) / fixed_order.moment(2), FIXED_ORDER, atol=1e-3)


def test_the_largest_shift_shows_in_the_budget_the_band_and_the_summary():
    posterior = fitted()
    expected = (LOWER - CENTRAL) * posterior.predict({"n": 2})["mean"].item()
    budget = bayesdd.error_budget(posterior, {"n": 2, "mu": 2})
    band = bayesdd.Hadron([posterior], mu=2).band(lambda each: each.moment("H", 2))
    assert budget["error"].sel(part="matching_scale").item() == pytest.approx(expected, rel=0.01)
    assert band["matching_scale"].item() == pytest.approx(expected, rel=0.01)
    assert band["total"].item() == pytest.approx(np.hypot(band["sd"].item(), expected), rel=0.01)
    shown = (budget[name].item() for name in ("mean", "band"))
    assert f"A₂,₀ = {with_error(*shown, band['matching_scale'].item())}" in str(posterior)


@pytest.mark.filterwarnings("ignore:.*large-coupling")
def test_it_stays_in_the_total_where_the_lower_scale_does_not_exist():
    budget = bayesdd.error_budget(fitted(0.65), {"n": 2, "mu": 2})
    other = fitted(0.65, matching="fixed-order").predict({"n": 2, "mu": 2})["mean"]
    shift = abs(budget["mean"] - other).item()
    assert budget["total"].item() == pytest.approx(np.hypot(budget["band"].item(), shift), rel=1e-6)


def test_a_release_has_it_beside_unchanged_replicas(tmp_path):
    posterior = fitted()
    bayesdd.write_release(posterior, tmp_path / "H.h5", mu=2, replicas=200, x_points=5, xi=[0.25], t=[-0.5])
    with h5py.File(tmp_path / "H.h5") as file:
        (at_t,) = file.values()
        (samples,) = (group["samples"] for group in at_t.values())
        replicas, shift = samples["data"][:], samples["matching_scale"][:]
    x = np.linspace(0, 1, 5)
    np.testing.assert_allclose(replicas, posterior.gpd(x, 0.25, -0.5, mu=2)[0], atol=1e-5)
    budget = bayesdd.error_budget(posterior, {"x": x, "xi": 0.25, "t": -0.5, "mu": 2})
    np.testing.assert_allclose(np.abs(shift), budget["error"].sel(part="matching_scale"), atol=1e-8)


def test_a_joint_fit_of_z_has_it_as_one_direction_of_the_model_and_does_not_count_it_twice():
    data = bayesdd.simulate(channels=["H+"], separations=[2, 4, 6], ts=[3], pairs=8, mesh=COARSE)
    values = BASELINE | {"scatter": 0, "power_size": 0.01, "discretisation_size": 0.01}
    options = {"hyperparameters": values, "joint": "z", "draws": 10, "matching": "resummed"}
    inside, beside = (bayesdd.fit(data, **options, matching_in_band=on) for on in (True, False))
    mean = beside.plug_in.mean_of("dd")
    first, second = (
        rows_of(data.points, COARSE, inside.label, Theory(matching=name)).apply(mean)
        for name in ("resummed", "fixed-order")
    )
    fit = inside
    rows = fit.plug_in.rows["matching_uncertainty"]
    covariance = fit.terms["matching_uncertainty"].covariance.between(rows, rows)
    np.testing.assert_allclose(covariance, np.outer(second - first, second - first), atol=1e-9)
    budget = bayesdd.error_budget(inside, {"n": 2})
    assert budget["total"] == budget["band"]
    # One more direction s adds a²/(1 + q) to the variance, and its part is |a|/(1 + q), where s moves the mean by a.
    moved = bayesdd.fit(shifted(data, second - first), **options, matching_in_band=False).predict({"n": 2})
    without = beside.predict({"n": 2})
    expected = (budget["band"].item() ** 2 - without["sd"].item() ** 2) / abs(moved["mean"] - without["mean"]).item()
    assert budget["error"].sel(part="matching_scale").item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*large-coupling")
def test_the_pions_rise_with_z_is_the_prescriptions():
    data = bayesdd.read(shared_data("pion/imaginary.csv"))
    found = [
        bayesdd.fit(data.select(z=z), "fixed", draws=10, matching=name).predict({"n": 2, "mu": 2})["mean"].item()
        for name in ("resummed", "fixed-order")
        for z in (0.254, 0.762)
    ]
    np.testing.assert_allclose(found, [0.259, 0.300, 0.247, 0.239], atol=1e-3)


def test_at_two_loops_the_error_is_the_shift_to_one_loop_and_the_stored_fit_keeps_its_theory(tmp_path):
    fitted(matching="two-loop").save(tmp_path / "fit.nc")
    posterior = bayesdd.load(tmp_path / "fit.nc")
    pseudo, budget = posterior.predict({"n": 2})["mean"].item(), bayesdd.error_budget(posterior, {"n": 2, "mu": 2})
    assert budget["mean"].item() / pseudo == pytest.approx(0.9383304, abs=1e-6)
    assert budget["error"].sel(part="matching_scale").item() / pseudo == pytest.approx(0.030, abs=1e-3)
