"""Formulas such as `size * (z / 0.5)**2`. They are text, so that a file can hold them, and Python never runs them."""

import ast
import importlib
import inspect
import operator
import re
from annotationlib import Format
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from bayesdd.errors import BayesddError, InputError, suggestion
from bayesdd.vocabulary.arrays import Tensor, is_symbolic

_LONGEST, _DEEPEST = 10_000, 100  # characters, and levels of nesting
_OPERATORS: dict[type, Callable[..., Tensor]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
    # As numbers, since the sum of two truth values would be their logical or.
    ast.Lt: lambda left, right: 1.0 * (left < right),
    ast.LtE: lambda left, right: 1.0 * (left <= right),
    ast.Gt: lambda left, right: 1.0 * (left > right),
    ast.GtE: lambda left, right: 1.0 * (left >= right),
}
# Those that NumPy and PyTensor both have, with the number of their arguments. NumPy would write into a further one.
FUNCTIONS = {"where": 3} | {
    name: getattr(np, name).nin
    for name in re.findall(
        r"\w+",
        """abs sign floor ceil trunc mod minimum maximum add reciprocal square sqrt power exp exp2 expm1 log log2 log10
        log1p logaddexp sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh deg2rad rad2deg
        conj conjugate equal not_equal less less_equal greater greater_equal isfinite isinf isnan bitwise_and bitwise_or
        bitwise_xor invert""",
    )
}
_USUAL_FUNCTIONS = ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "minimum", "maximum", "where")


def evaluate(formula: str, values: Mapping[str, Tensor]) -> Tensor:
    """The values are numbers, arrays or PyTensor expressions."""
    library: ModuleType = np
    if any(is_symbolic(values[name]) for name in names_in(formula)):
        library = importlib.import_module("pytensor.tensor")  # slow to import
    return _parsed(formula)[0](values, library)


def names_in(formula: str) -> list[str]:
    """All but those of functions. What is no formula is refused."""
    return _parsed(formula)[1]


def arguments_of(function: Callable[..., Any]) -> dict[str, bool]:
    """The name of each argument, and whether it must be given."""
    try:
        # A notebook may annotate with names that it imports only for type checkers.
        parameters = inspect.signature(function, annotation_format=Format.FORWARDREF).parameters.values()
    except TypeError, ValueError:  # a built-in function
        return {}
    named = (each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return {each.name: each.default is each.empty for each in named}


def call_by_name(function: Callable[..., Any], first: Sequence[Any], values: Mapping[str, Tensor]) -> Any:
    """With these `first` arguments, and those of `values` that its further ones name."""
    further = list(arguments_of(function))[len(first) :]
    try:
        return function(*first, **{name: values[name] for name in further if name in values})
    except BayesddError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"its function of ({', '.join(arguments_of(function))}) failed: {str(error).rstrip('.')}. Write a weight "
            "as weight(z, ...), a mean as mean(beta, alpha, t, ...) and a kernel as kernel(mesh, ...). They get arrays "
            "and random variables, so use numpy or pm.math in place of `if` and `math`."
        ) from error


type _Step = Callable[[Mapping[str, Tensor], ModuleType], Tensor]


@lru_cache(maxsize=1024)
def _parsed(formula: str) -> tuple[_Step, list[str]]:
    """The function that evaluates it, given its names' values and NumPy or PyTensor; and those names."""
    names: dict[str, None] = {}

    def refusal(cause: str) -> InputError:
        return InputError(f"the formula {formula[:80]!r}{'…' if formula[80:] else ''} {cause}")

    def step(node: ast.expr, depth: int) -> _Step:
        def applied(function: Callable[..., Tensor] | str, *arguments: ast.expr) -> _Step:
            steps = [step(each, depth + 1) for each in arguments]
            return lambda values, library: (getattr(library, function) if isinstance(function, str) else function)(
                *[each(values, library) for each in steps]
            )

        if depth > _DEEPEST:
            raise refusal(f"is nested more than {_DEEPEST} levels deep. Simplify it.")
        match node:
            case ast.Constant(int() | float() as number):
                constant = np.float64(number)
                return lambda *_: constant
            case ast.Name(name):
                names[name] = None
                return lambda values, _: values[name]
            case ast.Subscript(ast.Name() as array, ast.Name("position") as position):
                each, index = step(array, depth + 1), step(position, depth + 1)
                return lambda values, library: library.take(
                    each(values, library), index(values, library).astype("int64"), axis=-1
                )
            case ast.UnaryOp(symbol, operand) if type(symbol) in _OPERATORS:
                return applied(_OPERATORS[type(symbol)], operand)
            case ast.BinOp(left, symbol, right) | ast.Compare(left, [symbol], [right]) if type(symbol) in _OPERATORS:
                return applied(_OPERATORS[type(symbol)], left, right)
            case ast.Call(ast.Name(name), arguments, []) if FUNCTIONS.get(name) == len(arguments):
                return applied(name, *arguments)
            case ast.Call(ast.Name(name)) if name not in FUNCTIONS:
                raise refusal(f"has the unknown function {name!r}. {suggestion(name, _USUAL_FUNCTIONS)}")
        raise refusal(
            f"cannot have {ast.get_source_segment(text, node)!r:.60}. Use numbers, names, + - * / ** < >, and "
            "functions such as exp(x), maximum(x, y) or where(x > 0, y, z)."
        )

    if len(text := " ".join(formula.split())) > _LONGEST:
        raise refusal(f"has more than {_LONGEST} characters. Simplify it.")
    try:
        return step(ast.parse(text, mode="eval").body, 0), list(names)
    except (SyntaxError, OverflowError, RecursionError, MemoryError) as error:
        raise refusal("is no valid arithmetic, or is nested too deeply. Check its brackets and signs.") from error
