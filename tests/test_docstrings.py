import doctest
import inspect
import re
from functools import cached_property

import pytest

import bayesdd


def public_items():
    for module in bayesdd, bayesdd.lattice, bayesdd.plots, bayesdd.qcd:
        for name in module.__all__:
            if not callable(item := getattr(module, name)):
                continue
            yield f"{module.__name__}.{name}", item
            for member in dir(item) if inspect.isclass(item) else ():
                static = inspect.getattr_static(item, member, None)
                is_code = inspect.isfunction(static) or isinstance(static, property | cached_property | classmethod)
                if is_code and not member.startswith("_"):
                    yield f"{module.__name__}.{name}.{member}", getattr(item, member)


PUBLIC = dict(public_items())


def entries(item, section):
    """The headings in a section of a NumPy-style docstring that have a description under them."""
    found = re.search(rf"(?ms)^{section}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.cleandoc(item.__doc__))
    return re.findall(r"(?m)^(\S.*)\n +\S", found[1]) if found else []


def faults(item):
    if not item.__doc__:
        return ["has no docstring"]
    found = []
    if not callable(item) or (inspect.isclass(item) and issubclass(item, BaseException)):
        return found
    signature = inspect.signature(item)
    arguments = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    headings = entries(item, "Parameters")
    if inspect.isclass(item):
        headings = headings or entries(item, "Attributes")
    described = [name.strip(" *\\") for heading in headings for name in heading.split(":")[0].split(",")]
    found += [f"leaves out {name}" for name in sorted(arguments - set(described))]
    found += [f"has no argument {name}" for name in described if name not in arguments]
    found += [f"describes {name} twice" for name in sorted(arguments) if described.count(name) > 1]
    returns = not inspect.isclass(item) and signature.return_annotation not in (None, "None")
    if returns and not entries(item, "Returns"):
        found.append("does not say what it returns")
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_describes_every_argument_and_the_result(name):
    assert faults(PUBLIC[name]) == []


def test_a_missing_argument_a_foreign_one_and_a_missing_result_are_all_found():
    def careless(x, t) -> float:
        """A GPD.

        Parameters
        ----------
        x, mu
            A momentum fraction and a scale.
        """

    assert faults(careless) == ["leaves out t", "has no argument mu", "does not say what it returns"]


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed
