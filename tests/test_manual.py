"""Every example in the README and the manual runs, in order and in one folder for each page, with short chains."""

import re
import shlex
import sys
import types
from pathlib import Path
from unittest import mock

import nbformat
import pytest

import bayesdd
from bayesdd.cli.main import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SMALL = {
    "run": "--quick --workers 1",
    "fit": "--mesh 8x5x5 --draws 25 --workers 1",
    "closure": "--rounds 2 --mesh 8x5x5 --draws 10 --workers 1",
}
# CI installs the package and runs the demo from a wheel, and other tests run the rest.
RUN_ELSEWHERE = ("pip install", "bayesdd run demo", "bayesdd run nucleon", "python ")


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "bayesdd"
    if arguments[0] == "closure" and "--truth" not in arguments:
        arguments += ["--truth", "gk"]
    if arguments[0] == "closure" and "--like" not in arguments:
        arguments += ["--pairs", "8"]
    if {"joint-z", "joint-ensembles"} & {*arguments}:  # one slope in t compiles far faster
        arguments += ["--set", "slope_beta=0", "--set", "slope_alpha=0"]
    try:
        status = main([*arguments, *SMALL.get(arguments[0], "").split()])
    except SystemExit as exit:
        status = exit.code
    assert status in (0, 3), line  # 3: chains this short do not converge


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
@pytest.mark.usefixtures("short_chains")
def test_examples_run(page, tmp_path, monkeypatch):
    for extra in "gpddatabase", "gvar":
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    # There is no Slurm here.
    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=mock.MagicMock()))
    namespace = {}
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if not line.startswith(RUN_ELSEWHERE):
                    run_command(line)
        else:
            assert language == "text"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", (page.parent / target).read_text())
            assert anchor in [heading.lower().replace(" ", "-").replace("'", "") for heading in headings]


def test_every_public_name_loads_and_is_in_the_reference():
    listed = set()
    for section in (ROOT / "docs/reference.rst").read_text().split(".. currentmodule:: ")[1:]:
        listed |= {f"{section.split()[0]}.{name}" for name in re.findall(r"(?m)^   (\w+)$", section)}
    public = set()
    for module in bayesdd, bayesdd.qcd, bayesdd.lattice, bayesdd.plots:
        for name in set(module.__all__) - {"__version__", "qcd", "lattice", "plots"}:
            # Its own, and not the signature that a dataclass gets in place of one.
            docstring = getattr(module, name).__doc__ or ""
            assert len(docstring.split()) >= 4, name
            assert not docstring.startswith(f"{name}("), name
            public.add(f"{module.__name__}.{name}")
    assert listed == public


@pytest.mark.parametrize("path", sorted((ROOT / "analysis").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_stores_its_figures_and_nothing_of_the_machine(path):
    cells = nbformat.read(path, 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs), "run `make notebooks`"
    assert not any("execution" in cell.metadata for cell in cells)
    for output in outputs:
        shown = output.get("data", {})
        text = output.get("text", "") + shown.get("text/plain", "") + shown.get("text/html", "")
        assert not re.search(r"(?<![\w<)])/\w+/\w+|━|\d:\d\d:\d\d|https?://", text), "a path, progress bar or address"
    assert path.stat().st_size < 500_000
