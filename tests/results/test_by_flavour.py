"""Whatever shows or exports a fit of flavours."""

import csv
import io
import re
from functools import partial
from inspect import signature

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesdd
from bayesdd import Hadron, InputError, plots
from bayesdd.cli.main import main
from bayesdd.report import headlines, phenomenology
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.study_report import Report
from bayesdd.results.observables import fit_dipoles
from tests.inference.test_flavours import FIXED, measured

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

T = [-0.1, -0.4, -0.8, -1.4]
SCALE = 3.0


def fitted(parts, **options):
    options = {"hyperparameters": FIXED, "joint": "flavours"} | options
    return bayesdd.fit_hadron(bayesdd.combine(parts), draws=25, progress=False, **options)


@pytest.fixture(scope="module")
def hadron():
    """With data of u and d at ξ = 0, and of u - d alone at other ξ."""
    parts = []
    for channel, n in {"H-": 1, "H+": 2, "E-": 1, "E+": 2, "Ht+": 1}.items():
        parts += [measured(channel, SCALE, n=n, t=T, flavour=quark) for quark in "ud"]
        parts += [measured(channel, SCALE, x=[0.2, 0.4, 0.6], flavour=quark) for quark in "ud"]
        parts.append(measured(channel, SCALE, n=n + 2, k=2, t=T[1:3]))
    return fitted(parts)


def axes():
    return Figure().subplots()


def line(ax, name):
    return next(each.get_xydata().T for each in ax.lines if each.get_label() == name)


def test_a_figure_names_its_flavour_and_has_that_flavours_band_and_data(hadron):
    fit, channels = hadron["H-"], [hadron[name] for name in ("H-", "H+", "E-", "E+")]
    ax = plots.form_factor(fit, n=1, ax=axes(), flavour="d")
    minus_t, mean = line(ax, "fit")
    np.testing.assert_allclose(mean, fit.predict({"n": 1, "t": -minus_t, "flavour": "d"})["mean"], rtol=1e-6)
    own = fit.data.select(flavour="d")
    np.testing.assert_array_equal(ax.containers[0].lines[0].get_ydata(), own.value[own.points["n"] == 1])
    x, mean = line(plots.whole_gpd(hadron, xi=0, ax=axes(), flavour="u"), "fit")
    np.testing.assert_allclose(mean, hadron.band(lambda each: each.gpd("H", x, flavour="u"))["mean"], atol=1e-5)

    of_fit = plots.gpd, plots.budget, plots.dd, plots.windows, plots.pulls, plots.amplitudes
    of_hadron = partial(plots.compton, xi=0.2), plots.impact_parameter, plots.density, plots.polarised_density
    figures = [*(partial(each, fit) for each in of_fit), *(partial(each, hadron) for each in of_hadron)]
    for draw in *figures, partial(plots.positivity, channels, mu=SCALE), partial(plots.z_dependence, [fit]):
        assert draw(ax=axes(), flavour="d").get_title().startswith("d: ")
    assert plots.gpd(fit, xi=[0], ax=axes()).get_title().startswith("u − d: ")
    assert len(line(plots.pulls(fit, ax=axes(), flavour="d"), "_pull")[0]) == len(own)
    budget = bayesdd.error_budget(fit, {"n": 3}, flavour="u+d")
    assert plots.error_budget(budget, ax=axes()).get_title().startswith("u + d: ")


def test_every_figure_of_a_fit_takes_the_flavour_last():
    for arguments in (list(signature(getattr(plots, name)).parameters) for name in plots.__all__):
        assert (arguments[-1] == "flavour") == (arguments[0] in ("posterior", "posteriors", "hadron")), arguments


def test_observables_and_replicas_are_of_the_flavour_asked_for(hadron, tmp_path):
    minus, plus = hadron["H-"], hadron["H+"]
    first, second = (bayesdd.dipole(fit, n, mu=SCALE, flavour="u") for fit, n in ((minus, 1), (plus, 2)))
    values = minus.moment(1, t=(t := first["t"].values), flavour="u").values.reshape(-1, len(t))
    np.testing.assert_allclose(first["amplitude"].values.ravel(), fit_dipoles(t, values)[0], rtol=1e-4)
    np.testing.assert_allclose(
        bayesdd.large_t_ratio(minus, plus, mu=SCALE, flavour="u"),
        second["amplitude"] / first["amplitude"] * (second["mass"] / first["mass"]) ** 4,
    )
    sides = bayesdd.positivity([minus, plus, hadron["E-"], hadron["E+"]], 0.4, 0.0, mu=SCALE, flavour="d")
    np.testing.assert_allclose(sides["right"][..., 0], hadron.gpd("H", 0.4, flavour="d") ** 2)
    bayesdd.write_release(plus, tmp_path / "u.h5", replicas=100, x_points=3, xi=[0.25], t=[-0.4], flavour="u")
    with h5py.File(tmp_path / "u.h5") as file:
        assert file.attrs["flavour"] == "u"
        expected = plus.gpd(0.5, 0.25, -0.4, flavour="u").values.ravel()
        np.testing.assert_allclose(file["t-40/xi25/samples/data"][:, 1], expected, rtol=1e-5)
    assert minus.predict({"n": 3, "flavour": ["up", ""]})["flavour"].values.tolist() == ["u", "u-d"]


def test_fits_keep_their_flavour_in_another_hadron_and_two_flavours_are_not_added(hadron):
    up, down = (Hadron(hadron.posteriors, flavour=quark) for quark in "ud")
    again = Hadron([up["H-"]], alternatives={"same": [hadron["H-"]]})
    assert again.band(lambda each: each.moment("H", 3))["shift"].item() == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="different flavours"):
        Hadron([up["H-"], down["H+"]])


def test_what_would_evolve_u_plus_d_is_refused(hadron, tmp_path):
    with pytest.raises(InputError, match="mixes with gluons"):
        bayesdd.write_lhapdf([hadron["H-"], hadron["H+"]], tmp_path / "set", flavour="d")
    with pytest.raises(InputError, match="mixes with gluons"):
        bayesdd.write_release(hadron["H+"], tmp_path / "u.h5", mu=2, flavour="u")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_set_of_a_fit_of_flavours_is_u_minus_d(hadron, tmp_path):
    bayesdd.write_lhapdf([hadron["H-"], hadron["H+"]], tmp_path / "set", replicas=2)
    x, q, _, *rows = (tmp_path / "set/set_0000.dat").read_text().split("---\n")[1].splitlines()
    x, q = (np.array(each.split(), float) for each in (x, q))
    written = np.loadtxt(rows).reshape(len(x), len(q), 2)[-40, q == SCALE, 1].item()
    u, d = (
        hadron.band(lambda each, quark=quark: each.gpd("H", x[-40], flavour=quark))["mean"].item() for quark in "ud"
    )
    assert written == pytest.approx(x[-40] * (u - d), rel=1e-4)


def test_skewed_data_of_u_minus_d_leave_the_skewness_of_u_to_the_prior(hadron):
    predicted = hadron["H-"].predict({"n": 3, "k": [2, 0, 2], "t": -0.4, "flavour": ["u-d", "u", "u"]})
    assert predicted["extrapolated"].values.tolist() == [False, False, True]


def test_the_report_at_another_scale_keeps_u_and_d_at_that_of_their_fits(hadron, tmp_path):
    results = StudyResults(Hadron(hadron.posteriors, mu=2), None)
    table = headlines.flavours(results).parts[0]
    assert (table.header[1:], "3 GeV" in table.caption) == (["u", "d", "u − d", "u + d"], True)
    j, spin, orbital = ([float(cell.split("(")[0]) for cell in row[1:]] for row in table.rows[1:4])
    np.testing.assert_allclose(np.subtract(j, spin), orbital, atol=0.011)
    assert j[0] == pytest.approx(
        (hadron["H+"].moment(2, flavour="u") + hadron["E+"].moment(2, flavour="u")).mean().item() / 2, abs=0.006
    )
    for fit in hadron.posteriors:
        fit.save(tmp_path / f"{fit.label.file_stem}.nc")
    assert bayesdd.load_hadron(tmp_path).mu == SCALE


@pytest.mark.slow
def test_a_whole_report_is_written_at_another_scale(hadron, tmp_path):
    Report(2).write(
        tmp_path / "report.html", "", StudyResults(Hadron(hadron.posteriors, mu=2), "random-sea-1"), progress=False
    )
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("polarised_density.pdf", "disconnected", "Orbital part"))


def test_a_number_is_an_input_or_the_priors_only_for_the_flavours_that_the_data_make_so():
    def remarks(*parts):
        sizes = {"shared_size": 0.1, "source_size": 0.1, "profile_size": 0.4}
        own = fitted(parts, hyperparameters=FIXED | sizes, joint=["sources", "flavours"])
        (row,) = headlines.flavours(StudyResults(own, None)).parts[0].rows
        return [cell.partition("\n")[2] for cell in row[1:]]

    charge = measured("Ht+", n=[1], source="experiment")
    assert remarks(charge, measured("Ht+", n=1, t=T, flavour="u+d", source="A")) == ["", "", "(input)", ""]
    assert remarks(charge, measured("Ht+", n=1, t=T, source="A")) == [
        *["(the prior's)"] * 2,
        "(input)",
        "(the prior's)",
    ]


def test_figures_of_a_flavour_that_no_datum_sees_are_marked_and_have_no_size():
    hadron = fitted([measured(n=1, t=T)])
    (image,) = figure("sizes", "", [partial(plots.impact_parameter, hadron, flavour="d")])
    assert image.tiles[0][0].startswith("d (prior): ")
    assert "breaks positivity" in image.csv


def test_no_size_is_drawn_where_its_band_reaches_below_zero():
    x, t = (each.ravel() for each in np.meshgrid([0.1, 0.2, 0.3], [0.0, *T]))
    hadron = fitted([measured(x=x, t=t)], method="fixed", kernel="extended", hyperparameters=None, joint=())
    x, size = line(plots.impact_parameter(hadron, ax=axes()), "fit")
    is_negative = (hadron.impact_parameter_squared(x) < 0).mean(("chain", "draw")).values
    assert (is_negative > 0.17).any()
    assert np.isnan(size[is_negative > 0.17]).all()
    assert (size[(x > 0.09) & (x < 0.31)] > 0).all()
    said = phenomenology.impact_parameter(StudyResults(hadron, None)).parts[1].text
    assert float(re.search(r"breaks it at x = ([\d.]+)", said)[1]) == pytest.approx(x[np.isnan(size)][0], abs=1e-3)


def test_predict_and_plan_honour_the_column_and_echo_it(tmp_path, monkeypatch, capsys):
    def command(line):
        status, (output, errors) = main(line.split()), capsys.readouterr()
        return errors if status else list(csv.DictReader(io.StringIO(output)))

    monkeypatch.chdir(tmp_path)
    kinematics = {"nu": [0.5, 1.0, 1.5, 2.0], "t": [-0.2, -0.5, -0.3, -0.6], "z": 0.3}
    (fit,) = fitted([measured(mu=None, **kinematics, flavour=quark) for quark in "ud"]).posteriors
    fit.save("fit.nc")
    (tmp_path / "targets.csv").write_text("channel,n,t,flavour\nH-,3,-0.4,d\n")
    (row,) = command("predict fit.nc targets.csv")
    assert row["flavour"] == "d"
    assert float(row["mean"]) == pytest.approx(
        fit.predict({"n": 3, "t": -0.4, "flavour": "d"})["mean"].item(), rel=1e-5
    )

    (tmp_path / "points.csv").write_text("channel,n,t,flavour,error\nH-,3,-0.4,u,1e-3\nH-,3,-0.4,d,1e-3\n")
    pairs = "pf_x,pf_y,pf_z,pi_x,pi_y,pi_z,flavour\n1,0,3,0,0,3,u\n1,0,3,0,0,3,d\n"
    (tmp_path / "pairs.csv").write_text(pairs)
    lattice = "--spacing 0.1 --sites 32 --hadron-mass 1.1"
    for candidates in "points.csv targets.csv", f"pairs.csv targets.csv {lattice}":
        down, up = command(f"plan fit.nc {candidates}")
        assert (down["flavour"], up["flavour"]) == ("d", "u")
        assert float(down["band_ratio"]) < 0.99
        assert float(up["band_ratio"]) == pytest.approx(1, abs=1e-6)  # the two quarks are independent
    (tmp_path / "pairs.csv").write_text(pairs.replace(",d\n", ",\n"))
    assert "none of u-d. Give d or u" in command(f"plan fit.nc pairs.csv targets.csv {lattice}")
