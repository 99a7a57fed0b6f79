import ast
import re
import sys
import tomllib
from importlib import metadata

import pytest

from tests.support import ROOT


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


def test_posteriors_and_priors_need_no_pymc():
    for path in [*(ROOT / "bayesdd/posterior").glob("*.py"), *(ROOT / "bayesdd/prior").glob("*.py")]:
        assert not re.search(r"(import|from) (pymc|pytensor)", path.read_text()), path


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


def test_only_the_covariances_own_folder_reads_its_factors():
    for path, text in sources().items():
        assert path.parent.name == "covariance" or not re.search(r"kernel_plane|kernel_t\b", text), path


def test_no_module_reads_a_channels_name():
    tests_of_names = r"""[=!]= (D_TERM|"[HED][-+]?")|(ends|starts)with\(["'][-+HE]["']\)|(?<![.\w])channel\[[-01]"""
    for path, text in sources().items():
        assert not re.search(tests_of_names, text), path


def test_troubleshooting_has_every_warnings_code_with_its_severity_and_no_other():
    in_code = set()
    for text in sources().values():
        for call in ast.walk(ast.parse(text)):
            is_warning = isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("warn", "Diagnostic")
            if is_warning and call.args and isinstance(call.args[0], ast.Constant):
                in_code.add((call.args[0].value, call.args[2].value if len(call.args) > 2 else "warning"))
    page = (ROOT / "docs/troubleshooting.md").read_text()
    assert in_code == set(re.findall(r"(?m)^\| `([a-z-]+)` \| (\w+) \|", page))
