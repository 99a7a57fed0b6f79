import re

from tests.support import ROOT


def test_imports_point_only_upwards():
    layers = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text())
    assert set(layers) == {path.parent.name for path in (ROOT / "bayesdd").glob("*/__init__.py")}
    for position, layer in enumerate(layers):
        for path in (ROOT / "bayesdd" / layer).rglob("*.py"):
            imported = set(re.findall(r"from bayesdd(?:\.| import )(\w+)", path.read_text()))
            assert not imported & set(layers[position + 1 :]), path
