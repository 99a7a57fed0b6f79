"""A name stays whole in a figure's table, and is legible in the figure."""

import csv
import io
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import bayesdd
from bayesdd.plots import lettering, style
from bayesdd.plots.sources import pdf_against_data
from bayesdd.report.figures import figure
from bayesdd.report.numbers import numbers_of
from tests.inference.test_sources_and_sea import BOTH, FIXED, measured
from tests.support import toy_data

pytestmark = pytest.mark.filterwarnings("error:Glyph", "error::matplotlib.MatplotlibDeprecationWarning")

LONG = "W" * 200
NAMES = ["ETMC #1", "_first", r"$\nonsense$ \$", 'a, "b"\r\nc', "格点合作组", "fit", f"{LONG}1{LONG}", f"{LONG}2{LONG}"]


@pytest.fixture(scope="module")
def fits():
    central, other = (bayesdd.fit(toy_data(seed=seed), "fixed", progress=False) for seed in (0, 1))
    return central, dict.fromkeys([*NAMES, "=1+1"], other)


def rows_of(table):
    return list(csv.DictReader(io.StringIO(table[table.index("panel,") :], newline="")))


def test_every_name_is_in_the_table_as_given_and_inside_the_figure(fits):
    central, others = fits
    budget, drawn = bayesdd.error_budget(central, {"n": 1, "t": -0.5}, alternatives=others), []
    panels = [
        lambda ax: drawn.append(bayesdd.plots.form_factor(central, n=1, alternatives=others, ax=ax)),
        lambda ax: drawn.append(bayesdd.plots.budget(central, t=-0.5, alternatives=others, ax=ax)),
        lambda ax: drawn.append(bayesdd.plots.error_budget(budget, ax=ax)),
    ]
    (image,) = figure("names", "", panels)
    rows = rows_of(image.csv)
    drawn[0].figure.canvas.draw()  # the last drawing was the PDF's, in other units
    for panel, ax in enumerate(drawn, start=1):
        assert {row["series"] for row in rows if row["panel"] == str(panel)} >= {*NAMES, "'=1+1"}
        texts = ax.get_legend().get_texts() if ax.get_legend() else ax.texts
        assert any("_first" in text.get_text() for text in texts)
        assert all(text.get_window_extent().x1 < ax.bbox.x1 + 20 for text in texts)
        assert all(text.get_window_extent().x0 > ax.bbox.x0 - 20 for text in texts)
    shortened = [text.get_text() for text in drawn[0].get_legend().get_texts() if "…" in text.get_text()]
    assert len(set(shortened)) == 2
    assert '"ETMC #1"' in image.csv
    # The alternative that is called "fit" does not get the fit's band.
    bands = [bool(row["lower"]) for row in rows if row["panel"] == "1" and row["series"] == "fit"]
    assert np.mean(bands) == 0.5


def test_a_sources_name_is_in_the_table_with_its_data_and_with_its_fit():
    name = "_格点 $1"
    sources = [measured("experiment", x=[0.3, 0.5]), measured(name, n=[1, 2, 3], t=-0.5)]
    hadron = bayesdd.fit_hadron(bayesdd.combine(sources), hyperparameters=FIXED, joint=BOTH, draws=10, progress=False)
    panels = [
        partial(pdf_against_data, hadron, "H", hadron["H-"]),
        partial(bayesdd.plots.form_factor, hadron["H-"], n=3),
    ]
    (image,) = figure("sources", "", panels)
    assert {row["series"] for row in rows_of(image.csv)} >= {"experiment", name, f"fit of {name}"}


def test_a_callers_own_formula_stays_in_the_legend(fits):
    ax = Figure().subplots()
    ax.plot([0, 1], label=r"$\alpha$")
    bayesdd.plots.gpd(fits[0], xi=[0], t=-0.5, model="gk", model_name="_$", ax=ax)
    assert {r"$\alpha$", r"_\$"} <= {text.get_text() for text in ax.get_legend().get_texts()}


@given(st.text(st.sampled_from('_$\\#,"\n\r\u200b{^格') | st.characters(codec="utf-8")))
def test_any_name_can_be_drawn_and_comes_back_from_the_table(tail):
    ax, name = Figure().subplots(), f"_{tail}"
    style.draw_band(ax, np.arange(2.0), np.ones(2), np.ones(2), name=lettering.as_label(name))
    (text,) = style.label(ax, "", "", "", simulated=False).get_legend().get_texts()
    assert text.get_window_extent().width < ax.bbox.width
    assert [(row["series"], float(row["upper"])) for row in rows_of(numbers_of([ax], ""))] == [(name, 2)] * 2
