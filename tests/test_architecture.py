import re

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
        assert set(re.findall(r"(?<!self)\.(_[a-z]\w*)", text)) <= defined | {"_fields", "_asdict"}, path


def test_posteriors_and_priors_need_no_pymc():
    for path in [*(ROOT / "bayesdd/posterior").glob("*.py"), *(ROOT / "bayesdd/prior").glob("*.py")]:
        assert not re.search(r"(import|from) (pymc|pytensor)", path.read_text()), path
