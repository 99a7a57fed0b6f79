"""The column source, whole GPDs, and what the joint fits of sources and of the sea take together."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.observations import independent_sources
from bayesdd.inference.settings import FitSettings
from bayesdd.results.predictions import predict
from bayesdd.vocabulary.labels import Label
from tests.support import COARSE, toy_data


def table(tmp_path, text, name="data.csv"):
    (path := tmp_path / name).write_text(text)
    return path


def sampled(source, count=60, seed=0, **columns):
    rng, size = np.random.default_rng(seed), len(source)
    samples = 0.5 + 0.1 * (rng.normal(size=(count, size)) + rng.normal(size=(count, 1)))
    columns = {"channel": "H", "n": 1, "t": -0.1 * np.arange(1, size + 1), "mu": 2} | columns
    return bayesdd.from_arrays(source=source, cfg=samples, mesh=COARSE, **columns)


@pytest.mark.parametrize("name", ["data.csv", "data.h5"])
def test_sources_survive_a_file_and_a_stored_fit(tmp_path, name):
    expected = ["experiment", "Zürich, 2", "", "007"]
    bayesdd.write(sampled([" EXPERIMENT", "Zürich, 2", None, "007"]), tmp_path / name)
    data = bayesdd.read(tmp_path / name, mesh=COARSE)
    assert data.points.with_columns(ts=3).source.tolist() == expected
    assert bayesdd.read(tmp_path / name, where={"source": "experiment"}).value == data.value[0]
    bayesdd.fit(data, "fixed", draws=10, progress=False).save(tmp_path / "fit.nc")
    assert bayesdd.load(tmp_path / "fit.nc").data.points.source.tolist() == expected


def test_each_file_can_be_given_its_source(tmp_path):
    bayesdd.write(sampled(["", ""]), tmp_path / "mine.h5")
    other = table(tmp_path, "channel,n,mu,source,value,error\nH,2,2,experiment,0.15,0.01\n")
    data = bayesdd.read([tmp_path / "mine.h5", other], constants={"source": "mine:"})
    assert data.points.source.tolist() == ["mine", "mine", "experiment"]


@given(st.lists(st.sampled_from(["a", "b", "experiment"]), min_size=2, max_size=6))
def test_only_a_fit_of_sources_removes_the_covariance_between_them(source):
    data, is_same = sampled(source), np.equal.outer(source, source)
    (part,) = data.split()
    np.testing.assert_allclose(part.covariance, sampled([""] * len(source)).covariance)
    np.testing.assert_allclose(independent_sources(data).covariance, data.covariance * is_same)


def test_sources_in_one_table_may_differ_in_their_samples_or_have_none(tmp_path):
    long, short = np.random.default_rng(0).normal(0.5, 0.01, (2, 40)), np.random.default_rng(1).normal(0.6, 0.01, 30)
    lines = [
        "channel,n,t,mu,source,value,error," + ",".join(f"bs_{i + 1}" for i in range(40)),
        *(f"H,1,{t},2,A,,," + ",".join(map(str, row)) for t, row in zip([-0.2, -0.4], long, strict=True)),
        "H,1,-0.2,2,B,,," + ",".join(map(str, short)),
        "H,1,-0.2,2,experiment,0.7,0.02",
    ]
    expected = np.diag([0, 0, short.var(ddof=1), 0.02**2])
    expected[:2, :2] = np.cov(long)
    data = bayesdd.read(table(tmp_path, "\n".join(lines)))
    bayesdd.write(data, tmp_path / "again.csv")
    for each in data, bayesdd.read(tmp_path / "again.csv"):
        np.testing.assert_allclose(each.covariance, expected)


def test_equal_kinematics_are_further_measurements(tmp_path):
    rows = "H,1,-1.38,A,one,0.39,0.01\nH,1,-1.38,A,one,0.37,0.01\nH,1,-1.38,B,two,0.2,0.01\n"
    with pytest.warns(BayesddWarning, match="ignored: 'paper'"):
        assert len(bayesdd.read(table(tmp_path, "channel,n,t,source,paper,value,error\n" + rows))) == 3
    with pytest.warns(BayesddWarning, match="duplicates"):
        assert len(bayesdd.from_arrays(channel="H", n=1, source=["A", "B"], value=[1, 1], error=0.1)) == 2


@pytest.mark.parametrize("name", ["t_source", "sources", "src", "replica", "correlation_lengths", "n_replica"])
def test_a_column_that_resembles_a_new_one_is_only_ignored(tmp_path, name):
    with pytest.warns(BayesddWarning, match=f"ignored: {name!r}"):
        assert len(bayesdd.read(table(tmp_path, f"channel,n,{name},value,error\nH,1,4,1.0,0.1\n"))) == 1


@pytest.fixture(scope="module")
def world():
    lattice = sampled(["A"] * 4, n=[1, 2, 1, 2], channel=["H", "H", "E", "E"], ts=3, pion_mass=0.3)
    amplitudes = sampled(["B"] * 2, seed=1, channel="H-", n=np.nan, nu=[1, 2], mu=np.nan, z=0.3)
    measured = {"channel": "H+", "x": 0.3, "mu": 3, "source": "experiment", "value": [1.0], "error": 0.1}
    return bayesdd.combine([lattice, amplitudes, bayesdd.from_arrays(**measured, mesh=COARSE)])


@pytest.mark.parametrize(
    ("joint", "sizes"),
    [
        ("sources", {"H-": 3, "H+": 2, "E-": 1, "E+": 1}),
        (["sources", "z", "ensembles"], {"H-": 3, "H+": 2, "E-": 1, "E+": 1}),
        (["sea", "sources"], {"H-": 5, "E-": 2}),
    ],
)
def test_all_sources_make_one_physical_fit(world, joint, sizes):
    found = {FitSettings(joint=joint).label_of(part): len(part) for part in world.split(joint=joint)}
    assert found == {Label(channel, mu=2, physical=True): size for channel, size in sizes.items()}


def test_the_sea_keeps_the_channels_and_the_covariance_between_them(world):
    part = world.split(joint="sea")[0]
    assert FitSettings(joint="sea").label_of(part).file_stem == "H_m_ts3_mu2_pion_mass0.3"
    assert part.points.channel.tolist() == ["H-", "H+"]
    assert part.covariance[0, 1] == pytest.approx(world.covariance[0, 1]) != 0


@pytest.mark.parametrize(("column", "joint"), [("z", "z"), ("ts", "ts"), ("pion_mass", "ensembles")])
def test_a_source_with_several_labels_needs_that_joint_fit_too(column, joint):
    data = sampled(["A", "B", "B"], **{column: [0.2, 0.3, 0.4]})
    with pytest.raises(InputError, match=f"point 3: the source 'B' has several {joint}.*--joint {joint}"):
        data.split(joint="sources")
    assert len(data.split(joint=["sources", joint])) == len(data[:2].split(joint="sources")) == 1


@pytest.mark.parametrize("names", [["ETMC", "etmc"], ["A", "experiment."], ["A", "Exp"]])
def test_a_source_that_looks_misspelt_gets_a_warning(names):
    with pytest.warns(BayesddWarning, match=f"point 2: {names[1]!r} counts as a lattice calculation of its own"):
        sampled(names).split(joint="sources")


def test_experiment_needs_no_ensemble_in_a_table_that_has_one(tmp_path):
    text = "channel,n,mu,source,pion_mass,value,error\nH,2,2,A,0.3,0.2,0.01\nH,2,2,experiment,,0.15,0.01\n"
    assert len(bayesdd.read(table(tmp_path, text)).split(joint="sources")) == 1


def test_a_fit_of_sources_needs_each_points_source_and_scale():
    with pytest.raises(InputError, match=r"point 2: .* this one has none"):
        sampled(["A", ""]).split(joint="sources")
    with pytest.raises(InputError, match=r"point 2: .* neither z nor mu"):
        sampled(["A", "A"], mu=[2, np.nan]).split(joint="sources")


def test_a_whole_gpd_is_a_datum_only_with_the_sea_and_has_no_mirror_image():
    data = bayesdd.from_arrays(channel="E", x=[0.3, -0.3], mu=2, value=[1.0, 1.0], error=0.1)
    assert data.split(joint="sea")[0].points.channel.tolist() == ["E", "E"]
    for refused in data.split, lambda: bayesdd.fit(data, "fixed"):
        with pytest.raises(InputError, match=r"whole GPD E.*--joint sea"):
            refused()


def test_a_whole_gpd_is_half_of_each_channel():
    halves = points_from_arrays({"channel": ["Ht", "H+", "Ht-"], "x": [-0.2, 0.3, 0.4]}, "points").halves()
    found = {name: (half.rows.tolist(), half.weight.tolist()) for name, half in halves.items()}
    assert found == {"H+": ([1], [1]), "Ht-": ([0, 2], [0.5, 1]), "Ht+": ([0], [0.5])}


@pytest.mark.filterwarnings("ignore:.*simulated data")
def test_a_whole_gpd_is_predicted_from_both_fits(tmp_path):
    at_positive_x = {}
    for channel in "H-", "H+":
        fit = bayesdd.fit(toy_data(channel=channel, mu=2), "fixed", draws=10, progress=False)
        fit.save(tmp_path / f"{fit.label.file_stem}.nc")
        at_positive_x[channel] = fit.predict({"x": 0.4, "xi": 0.1, "t": -0.4})
    (minus, minus_sd), (plus, plus_sd) = ((each["mean"].item(), each["sd"].item()) for each in at_positive_x.values())
    points = points_from_arrays({"channel": ["H", "H+", "H"], "x": [0.4, 0.4, -0.4], "xi": 0.1, "t": -0.4}, "points")
    found, whole_sd = predict(tmp_path, points, budget=True), np.hypot(minus_sd, plus_sd) / 2
    np.testing.assert_allclose(found["mean"], [(minus + plus) / 2, plus, (minus - plus) / 2])
    np.testing.assert_allclose(found["sd"], [whole_sd, plus_sd, whole_sd])
    np.testing.assert_allclose(
        np.sqrt(np.nansum([found[name] ** 2 for name in found if name.startswith("sd_")], axis=0)),
        found["sd"],
        rtol=1e-6,
    )
