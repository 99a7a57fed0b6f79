import ast
import re
import sys
import tomllib
from importlib import metadata

import pytest

from tests.support import ROOT, run_python


def test_imports_point_only_upwards():
    layers = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text())
    assert set(layers) == {path.parent.name for path in (ROOT / "bayesdd").glob("*/__init__.py")}
    for position, layer in enumerate(layers):
        for path in (ROOT / "bayesdd" / layer).rglob("*.py"):
            imported = set(re.findall(r"from bayesdd(?:\.| import )(\w+)", path.read_text()))
            assert not imported & set(layers[position + 1 :]), path


def test_no_module_reaches_into_anothers_private_members():
    for path in (ROOT / "bayesdd").rglob("*.py"):
        text = path.read_text()
        defined = set(re.findall(r"(?m)(?:def |^ +|self\.)(_[a-z]\w*)(?=[(:]| =)", text))
        assert set(re.findall(r"(?<!self)\.(_[a-z]\w*)", text)) <= defined | {"_fields", "_asdict", "_replace"}, path


def test_a_closed_form_with_a_term_is_fitted_and_read_without_pymc(tmp_path):
    script = """
import sys, bayesdd
data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=9, mesh=bayesdd.Mesh(n_beta=8, n_alpha=5))
bayesdd.fit(data, "fixed", terms={"extra": bayesdd.Term("gibbs", "0.1 * t", physical=True)}, draws=10).save("fit.nc")
print(bayesdd.load("fit.nc"), {"pymc", "pytensor", "numba"} & {*sys.modules})
"""
    assert run_python("-c", script, cwd=tmp_path).stdout.endswith(" set()\n")


def _canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def _imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        match node:
            case ast.Import(names):
                yield from (each.name for each in names)
            case ast.ImportFrom(module, level=0):
                yield module
            case ast.Call(function, [ast.Constant(module), *_]):
                if ast.unparse(function) in ("import_extra", "pytest.importorskip"):
                    yield module


@pytest.mark.parametrize("folder", ["bayesdd", "models", "analysis", "tests"])
def test_every_imported_library_is_declared(folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for name, each in project["optional-dependencies"].items() if name != "dev" or folder == "tests"]
    declared = {_canonical(each) for group in (project["dependencies"], *extras) for each in group}
    providers = metadata.packages_distributions()
    for path in (ROOT / folder).rglob("*.py"):
        for name in {each.split(".")[0] for each in _imported(path)} - {*sys.stdlib_module_names, "bayesdd", folder}:
            assert declared & set(map(_canonical, providers.get(name, [name]))), f"{path} imports {name}"


def sources():
    return {path: path.read_text() for path in (ROOT / "bayesdd").rglob("*.py")}


def test_the_names_of_the_joint_fits_stay_where_data_are_split_and_terms_are_chosen():
    assert sum(bool(re.search(r'"(sources|sea)"', text)) for text in sources().values()) <= 8


def test_troubleshooting_has_every_warnings_code_with_its_severity_and_no_other():
    in_code = set()
    for text in sources().values():
        for call in ast.walk(ast.parse(text)):
            is_warning = isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("warn", "Diagnostic")
            if is_warning and call.args and isinstance(call.args[0], ast.Constant):
                in_code.add((call.args[0].value, call.args[2].value if len(call.args) > 2 else "warning"))
    page = (ROOT / "docs/troubleshooting.md").read_text()
    rows = re.findall(r"(?m)^\| `([a-z-]+)` (?:\((\w+)\) )?\|", page)
    assert in_code == {(code, severity or "warning") for code, severity in rows}
