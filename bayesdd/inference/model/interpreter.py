"""Running a PyTensor graph with NumPy, with nothing to compile.

Most of our graphs run a few thousand times and spend that in a few large products, so Numba would take far longer to
compile them than it could save. PyTensor's own Python backend spends ten times as long on each small step as this.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.conditional.op import IfElse
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import Second
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.utils import import_func_from_string

from bayesdd.covariance.numba_ops import NumbaOp
from bayesdd.vocabulary.arrays import Tensor

# On single numbers these are ten times as fast as NumPy's functions.
_OPERATORS = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "true_divide": operator.truediv}
_PLAIN: dict[str, Callable[..., Any]] = {
    "Dot": np.dot,
    "Reshape": lambda array, shape: np.asarray(array).reshape(shape),
    "Shape": lambda array: np.array(np.shape(array), dtype=np.int64),
}


def interpreted(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., list[Any]]:
    """A function that several threads may call at once. What depends on no input is computed now, and only once."""
    slots, known, steps, varying = {each: slot for slot, each in enumerate(inputs)}, [None] * len(inputs), [], {*inputs}

    def slot_of(variable: Tensor) -> int:
        if variable not in slots:
            slots[variable] = len(known)
            is_shared = isinstance(variable, SharedVariable)
            known.append(variable.get_value(borrow=True) if is_shared else getattr(variable, "data", None))
        return slots[variable]

    for node in toposort(outputs, blockers=inputs):
        arguments, (first, *others) = list(map(slot_of, node.inputs)), map(slot_of, node.outputs)
        step = function_of(node), arguments, slice(first, others[-1] + 1) if others else first
        if varying.isdisjoint(node.inputs):
            _run([step], known)
        else:
            steps.append(step)
            varying.update(node.outputs)
    results = list(map(slot_of, outputs))

    def function(*values: Any) -> list[Any]:
        memory = [*values, *known[len(values) :]]
        _run(steps, memory)
        return [memory[slot] for slot in results]

    return function


@np.errstate(all="ignore")
def _run(steps: Sequence[tuple[Callable[..., Any], list[int], int | slice]], memory: list[Any]) -> None:
    for function, arguments, results in steps:
        memory[results] = function(*[memory[slot] for slot in arguments])


def folded(expression: Tensor) -> Tensor:
    """Its value, if it is made of constants alone; otherwise the expression."""
    is_constant = all(each.owner or isinstance(each, Constant) for each in ancestors([expression]))
    return np.asarray(interpreted([], [expression])()[0], dtype=float) if is_constant else expression


def function_of(node: Apply) -> Callable[..., Any]:
    op: Any = node.op
    # NumPy and PyTensor agree on the type of a result if it has double precision, and so has an argument.
    is_double = any(getattr(each, "dtype", None) == "float64" for each in node.inputs)
    match op:
        case _ if type(op).__name__ in _PLAIN:
            return _PLAIN[type(op).__name__]
        case pt.basic.Split(axis=0) if node.outputs[1:]:
            return lambda whole, sizes: [whole[start:end] for start, end in pairwise([0, *accumulate(sizes.tolist())])]
        case pt.basic.Join():
            return lambda *parts: np.concatenate(parts, op.axis)
        case NumbaOp():
            return op.call
        case Blockwise() if not op.batch_ndim(node):
            return function_of(op.core_op.make_node(*node.inputs))
        case Blockwise() if op.batch_ndim(node) == 1 and not op.gufunc_spec:
            core = function_of(op.core_op.make_node(*(each[0] for each in node.inputs)))
            return partial(_for_each, core, len(node.outputs))
        case DimShuffle() if not op.drop and op.shuffle == tuple(sorted(op.shuffle)):
            return operator.itemgetter((*(None if axis == "x" else slice(None) for axis in op.new_order), ...))
        case DimShuffle() if not op.drop and not op.augment:
            return operator.methodcaller("transpose", op.shuffle)
        case Elemwise(scalar_op=Second()):
            return lambda like, value: value + np.zeros(np.shape(like), value.dtype)
        case Elemwise(nfunc_spec=(name, count, 1)) if is_double and node.outputs[0].dtype in ("float64", "bool"):
            function = _OPERATORS.get(name) or import_func_from_string(name)
            return function if count == len(node.inputs) else lambda *values: reduce(function, values)
        case Elemwise():  # PyTensor skips this for an Op that it has used before, and 1/4 is then an integer, 0
            op.prepare_node(node, None, None, "py")
        case OpFromGraph():  # it would compile a function of its own, which threads cannot share
            inner = interpreted(op.inner_inputs, op.inner_outputs)
            return inner if node.outputs[1:] else lambda *values: inner(*values)[0]
        case IfElse(n_outs=1):
            return lambda condition, first, second: first if condition else second
    return partial(_performed, node, [isinstance(each, pt.TensorVariable) for each in node.inputs])


def _for_each(function: Callable[..., Any], outputs: int, *stacks: np.ndarray) -> Any:
    """Along the first axis, where a length of 1 serves all."""
    results = [function(*[each[i % len(each)] for each in stacks]) for i in range(max(map(len, stacks)))]
    return np.array(results) if outputs == 1 else list(map(np.array, zip(*results, strict=True)))


def _performed(node: Apply, are_arrays: list[bool], *values: Any) -> Any:
    results: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(
        node,
        [np.asarray(each) if is_array else each for each, is_array in zip(values, are_arrays, strict=True)],
        results,
    )
    return [each for (each,) in results] if results[1:] else results[0][0]
