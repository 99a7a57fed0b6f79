"""The small steps of a graph as a list of scalar instructions, which one Numba function runs for every model.

Priors and the kernels' formulas are hundreds of steps on a few numbers each. NumPy would spend its time on the calls,
and Numba would take a minute to compile each model's. Here an array is only the addresses of its elements, so reshaping
and indexing cost nothing. Large steps, those that have no instruction, and all that follow them stay in the graph.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import partial, reduce
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort

from bayesdd.covariance.numba_ops import INDEX, VECTOR, NumbaOp
from bayesdd.inference.model.interpreter import function_of
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor

_LARGEST_STEP = 3000  # numbers; NumPy is faster for more
# All but the first two are named after PyTensor's scalar Ops.
_Code: Any = IntEnum(  # type: ignore[misc]
    "_Code",
    "given unless Mul Add Sub TrueDiv Exp Log Log1p Sqrt Sqr Neg Pow Erfc Maximum LT GT LE GE EQ AND OR",
    start=0,
)
_REARRANGING = ("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "SpecifyShape")
_PROGRAM = ("uint32", 2)  # for each address: the code, and the addresses of two arguments


@numba.njit(error_model="numpy", forceinline=True)
def _instruction(code: int, x: float, y: float) -> tuple[float, float, float]:
    """Its value, and the derivatives by x and by y."""
    match code:
        case _Code.Mul:
            return x * y, y, x
        case _Code.Add:
            return x + y, 1.0, 1.0
        case _Code.Sub:
            return x - y, 1.0, -1.0
        case _Code.Neg:
            return -x, -1.0, 0.0
        case _Code.TrueDiv:
            return x / y, 1 / y, -x / (y * y)
        case _Code.Exp:
            return np.exp(x), np.exp(x), 0.0
        case _Code.Log:
            return np.log(x), 1 / x, 0.0
        case _Code.Log1p:
            return np.log1p(x), 1 / (1 + x), 0.0
        case _Code.Sqrt:
            return np.sqrt(x), 0.5 / np.sqrt(x), 0.0
        case _Code.Sqr:
            return x * x, 2 * x, 0.0
        case _Code.Pow:
            return x**y, y * x ** (y - 1), x**y * np.log(x) if x else 0.0
        case _Code.Erfc:
            return math.erfc(x), -2 / np.sqrt(np.pi) * np.exp(-x * x), 0.0
        case _Code.Maximum:
            return (y, 0.0, 1.0) if x < y or np.isnan(y) else (x, 1.0, 0.0)
        case _Code.unless:
            return (0.0, 0.0, 0.0) if y else (x, 1.0, 0.0)
    truths = x < y, x > y, x <= y, x >= y, x == y, x * y != 0, x + y != 0
    return 1.0 * truths[code - _Code.LT.value], 0.0, 0.0


def _forward(position: Floats, given: Floats, program: Integers, wanted: Integers) -> tuple[Floats, Floats]:
    """The values that are wanted, and those at every address. The position has the first addresses."""
    values, results = given.copy(), np.empty(len(wanted))
    for i in range(len(position)):
        values[i] = position[i]
    for i in range(len(values)):
        if program[i, 0]:
            values[i] = _instruction(program[i, 0], values[program[i, 1]], values[program[i, 2]])[0]
    for i in range(len(wanted)):
        results[i] = values[wanted[i]]
    return results, values


def _backward(cotangent: Floats, values: Floats, program: Integers, wanted: Integers) -> Floats:
    """The gradient by the value at each address."""
    gradient = np.zeros(len(values))
    for i in range(len(wanted)):
        gradient[wanted[i]] += cotangent[i]
    for i in range(len(values) - 1, -1, -1):
        # Skipping zeros also keeps out the NaN of a branch that was not taken.
        own = gradient[i]
        if program[i, 0] and own:
            _, by_first, by_second = _instruction(program[i, 0], values[program[i, 1]], values[program[i, 2]])
            gradient[program[i, 1]] += own * by_first if by_first else 0.0
            gradient[program[i, 2]] += own * by_second if by_second else 0.0
    return gradient


class _Backward(NumbaOp):
    function = staticmethod(_backward)
    inputs, outputs = (VECTOR, VECTOR, _PROGRAM, INDEX), (VECTOR,)


class _Forward(NumbaOp):
    function = staticmethod(_forward)
    inputs, outputs = _Backward.inputs, (VECTOR, VECTOR)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return [_Backward()(cotangent, outputs[1], *inputs[2:])[: inputs[0].type.shape[0]]]


def taped(output: Tensor, position: Tensor) -> Tensor:
    """The same function of the vector `position`, with one Op for its small steps and the data as they are now."""
    tape, rest = _Tape(position), []
    for node in toposort([output]):
        if not tape.take(node):
            rest += node.inputs
    needed = dict.fromkeys([*rest, output])
    wanted = {each: tape.addresses[each] for each in needed if each in tape.addresses}
    replacements = {each: each.type.make_constant(tape.known[each]) for each in needed if each in tape.known}
    if wanted:
        addresses = np.concatenate(list(wanted.values()), axis=None)
        results = _Forward()(position, np.concatenate(tape.given), np.vstack(tape.program), addresses)[0]
        parts = pt.split(results, [each.size for each in wanted.values()], n_splits=len(wanted))
        for (each, own), part in zip(wanted.items(), parts if len(wanted) > 1 else [results], strict=True):
            # Reshaping also tells PyTensor which axes have the length 1, and so broadcast.
            replacements[each] = (part if own.ndim == 1 and own.size > 1 else part.reshape(own.shape)).astype(
                each.dtype
            )
    for node in toposort([output], blockers=replacements):
        inputs = [replacements.get(each, each) for each in node.inputs]
        replacements |= zip(node.outputs, node.op.make_node(*inputs).outputs, strict=True)
    return replacements[output]


class _Tape:
    def __init__(self, position: Tensor) -> None:
        self.given: list[Floats] = []
        self.program: list[Integers] = []
        self.known: dict[Tensor, Any] = {}  # what does not depend on the position
        self._size = 0
        self.addresses = {position: self._append("given", given=np.zeros(position.type.shape))}

    def take(self, node: Apply) -> bool:
        """Whether it could be computed now, or recorded."""
        for each in node.inputs:
            if isinstance(each, Constant | SharedVariable):
                self.known[each] = each.data if isinstance(each, Constant) else each.get_value(borrow=True)
        if not all(each in self.known or each in self.addresses for each in node.inputs):
            return False
        arguments = [self.addresses.get(each, self.known.get(each)) for each in node.inputs]
        if self.addresses.keys().isdisjoint(node.inputs) or type(node.op).__name__ in ("Shape", "Shape_i"):
            results = function_of(node)(*arguments)
            self.known |= zip(node.outputs, results if node.outputs[1:] else [results], strict=True)
        elif (addresses := self._recorded(node, arguments)) is not None:
            self.addresses[node.outputs[0]] = np.asarray(addresses)
        return node.outputs[0] in self.known or node.outputs[0] in self.addresses

    def _recorded(self, node: Apply, arguments: list[Any]) -> Integers | None:
        op: Any = node.op
        kind, name = type(op).__name__, type(getattr(op, "scalar_op", None)).__name__
        if kind in _REARRANGING and self.addresses.keys().isdisjoint(node.inputs[1:]):
            return function_of(node)(*arguments)
        is_exact_cast = name == "Cast" and node.out.dtype == "float64"
        if kind in ("ScalarFromTensor", "TensorFromScalar") or name == "Identity" or is_exact_cast:
            return arguments[0]
        operands = map(self._addresses_of, node.inputs)
        if name == "Cast" and node.out.dtype == "bool":
            return self._append("OR", arguments[0], arguments[0])
        if name == "Second":
            return np.broadcast_to(self._addresses_of(node.inputs[1]), np.broadcast(*arguments).shape)
        if kind in ("MakeVector", "Join"):
            return np.stack(list(operands)) if kind == "MakeVector" else np.concatenate(list(operands), op.axis)
        is_bitwise = name in ("AND", "OR") and node.out.dtype != "bool"
        if (
            name not in (*_Code.__members__, "Switch")
            or is_bitwise
            or not 0 < np.broadcast(*arguments).size <= _LARGEST_STEP
        ):
            return None
        if name == "Switch":
            condition, first, second = operands
            is_false = self._append("EQ", condition, self._append("given"))
            return self._append(
                "Add", self._append("unless", first, is_false), self._append("unless", second, condition)
            )
        if name == "Pow" and np.array_equal(np.ravel(self.known.get(node.inputs[1], 0)), [2]):  # which is far faster
            return self._append("Sqr", arguments[0])
        if kind == "Elemwise":
            return reduce(partial(self._append, name), operands) if arguments[1:] else self._append(name, *operands)
        # A reduction, by halves.
        axes = range(arguments[0].ndim) if op.axis is None else op.axis
        terms = np.moveaxis(arguments[0], axes, range(len(axes)))
        terms = terms.reshape(-1, *terms.shape[len(axes) :])
        while half := len(terms) // 2:
            terms = np.concatenate([self._append(name, terms[:half], terms[half : 2 * half]), terms[2 * half :]])
        return terms[0]

    def _addresses_of(self, variable: Tensor) -> Integers:
        return (
            self.addresses[variable]
            if variable in self.addresses
            else self._append("given", given=self.known[variable])
        )

    def _append(self, name: str, first: Any = 0, second: Any = 0, given: Any = 0.0) -> Integers:
        """One instruction for each element, and their addresses."""
        shape = np.broadcast(first, second, given).shape
        program, values = np.empty((*shape, 3), dtype=np.uint32), np.full(shape, given, dtype=float)
        program[..., 0], program[..., 1], program[..., 2] = _Code[name], first, second
        self.program.append(program.reshape(-1, 3))  # type: ignore[arg-type]
        self.given.append(values.ravel())
        self._size += values.size
        return np.arange(self._size - values.size, self._size).reshape(shape)
