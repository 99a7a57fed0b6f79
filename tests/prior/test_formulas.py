"""Formulas mean what NumPy makes of the same text, and are never run as Python."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdd
from bayesdd import InputError
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.prior.formulas import FUNCTIONS, evaluate, names_in

VALUES = {"z": np.array([0.2, 0.5, 0.9]), "t": np.array([-1.0, -0.3, 0.0]), "size": np.float64(0.7)}


def joined(parts):
    """Each part is a formula with its value, which NumPy computes step by step."""
    signs = {"+": np.add, "-": np.subtract, "*": np.multiply, "<": np.less, ">=": np.greater_equal}

    def binary(sign, left, right):
        return f"({left[0]} {sign} {right[0]})", signs[sign](left[1], right[1]).astype(float)

    def call(name, *arguments):
        texts, values = zip(*arguments, strict=True)
        return f"{name}({', '.join(texts)})", getattr(np, name)(*values)

    return st.one_of(
        st.builds(binary, st.sampled_from(list(signs)), parts, parts),
        st.builds(call, st.sampled_from(["tanh", "cos", "abs"]), parts),
        st.builds(call, st.sampled_from(["minimum", "maximum"]), parts, parts),
        st.builds(call, st.just("where"), parts, parts, parts),
        parts.map(lambda part: (f"(-{part[0]} ** 2 / 4)", -(part[1] ** 2) / 4)),
    )


NUMBERS = st.sampled_from([0, 2, 0.25, 1e-3]).map(lambda number: (repr(number), np.float64(number)))
FORMULAS = st.recursive(NUMBERS | st.sampled_from(list(VALUES.items())), joined, max_leaves=8)


@settings(max_examples=100)
@given(FORMULAS)
def test_a_formula_has_numpys_value_with_numbers_and_with_random_variables(example):
    formula, expected = example
    np.testing.assert_allclose(evaluate(formula, VALUES), expected, rtol=1e-12)
    size = pt.dscalar()
    graph = pt.as_tensor(evaluate(formula, VALUES | {"size": size}))
    np.testing.assert_allclose(interpreted([size], [graph])(VALUES["size"])[0], expected, rtol=1e-12)


def test_comparisons_add_up_as_numbers():
    assert evaluate("(z > 0.1) + (z > 0.4) - (z > 0.8)", VALUES).tolist() == [1, 2, 1]


def test_every_function_serves_random_variables_too():
    assert [name for name in FUNCTIONS if not hasattr(pt, name)] == []


def test_the_names_of_a_formula_are_not_those_of_its_functions():
    assert names_in("size * exp(-spacing / z)\n + z") == ["size", "spacing", "z"]


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "z.tofile('made')",
        "(lambda: open('made', 'w'))()",
        "[open('made', 'w') for z in (1,)]",
        "exp(z, z)",
        "exp(z, out=z)",
        "(z := 1)",
        "z if z else 1",
        "z[0]",
        "z^2",
        "'z'",
        "1j",
        "z; z",
        "z\0",
        "",
    ],
)
def test_what_is_no_arithmetic_is_refused_and_not_run(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="the formula"):
        bayesdd.Term("extended", formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("z + " * 5000 + "z", "more than 10000 characters"),
        ("z + " * 2000 + "z", "nested"),
        ("-" * 9000 + "z", "nested"),
        ("(" * 4000 + "z" + ")" * 4000, "nested"),
        ("exp(" * 150 + "z" + ")" * 150, "nested"),
        ("1" + "0" * 400, "no valid arithmetic"),
        ("expp(z)", "Did you mean 'exp'"),
    ],
    ids=range(7),
)
def test_a_refusal_is_short_and_gives_the_cause(formula, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        names_in(formula)
    assert len(str(refusal.value)) < 300


def test_a_tower_of_powers_overflows_and_is_not_computed_in_whole_numbers():
    with np.errstate(over="ignore"):
        assert evaluate("9**9**9**9", {}) == np.inf
