"""Record a function of a table of points as a graph of plain tensor operations, for any number of points.

The function runs twice, on different numbers of points. An operation whose arguments are the same both times is worked
out now, and becomes a constant. A whole number that differs is a linear function of the number of points. So the graph
is the library's own arithmetic, and no formula is written a second time.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, fx
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_flatten, tree_leaves, tree_unflatten

aten = torch.ops.aten
_FILLS = {aten.new_zeros: 0, aten.new_empty: 0, aten.new_ones: 1, aten.zeros: 0, aten.empty: 0, aten.ones: 1}
_RESHAPES = (aten.view.default, aten._unsafe_view.default)  # which depend on strides, and those change under vmap
_UNBATCHED = {aten.addcmul_: aten.addcmul.default, aten.baddbmm_: aten.baddbmm.default}  # vmap lacks the first of each


class NotRecordableError(Exception):
    """The function's operations depend on the points in a way that a graph cannot follow."""


class _Call(NamedTuple):
    operation: Any
    leaves: list[Any]  # of its arguments
    layout: Any
    result: Any


class _Recorder(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls: list[_Call] = []  # which keeps every tensor alive, so that no id is used twice

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if any(isinstance(one, Tensor) for one in tree_leaves(result)):
            self.calls.append(_Call(func, *tree_flatten((args, kwargs or {})), result))
        return result


class Recording(NamedTuple):
    graph: fx.GraphModule
    width: int  # the most numbers for each point in any tensor


class _Builder:
    """Turns pairs of calls into the nodes of a graph."""

    def __init__(self, tables: Sequence[Tensor]) -> None:
        self.graph, self.constants, self.width = fx.Graph(), torch.nn.Module(), 1
        self._counts, self._points = [len(one) for one in tables], self.graph.placeholder("points")
        self._count = self.graph.call_function(aten.sym_size.int, (self._points, 0))
        self._nodes: dict[int, fx.Node] = {id(tables[0]): self._points}  # of the tensors that depend on the points
        self._known: dict[int, fx.Node] = {}  # of the constants
        self._device = tables[0].device

    def node_of(self, value: Tensor) -> fx.Node:
        if id(value) in self._nodes:
            return self._nodes[id(value)]
        if id(value) not in self._known:
            # A float64 is kept as its bits. Kriging needs them all, and a module's `to(dtype)` would round it.
            name, is_double = f"constant_{len(self._known)}", value.dtype == torch.float64
            kept = value.detach().to(self._device, copy=True, memory_format=torch.contiguous_format)
            self.constants.register_buffer(name, kept.view(torch.int64) if is_double else kept)
            node = self.graph.get_attr(name)
            self._known[id(value)] = self._call(aten.view.dtype, node, torch.float64) if is_double else node
        return self._known[id(value)]

    def _call(self, operation: Any, *arguments: Any, **options: Any) -> fx.Node:
        return self.graph.call_function(operation, arguments, options)

    def _argument(self, first: Any, second: Any) -> Any:
        if isinstance(first, Tensor):
            if id(first) not in self._nodes and first.shape != second.shape:
                raise NotRecordableError
            return self.node_of(first)
        if isinstance(first, torch.device):
            return self._call(getattr, self._points, "device")
        if first == second or type(first) is not int:
            return first
        slope, rest = divmod(second - first, self._counts[1] - self._counts[0])
        if rest:
            raise NotRecordableError
        return self._call(operator.add, self._call(operator.mul, self._count, slope), first - slope * self._counts[0])

    def add(self, first: _Call, second: _Call) -> None:
        if first.operation != second.operation or len(first.leaves) != len(second.leaves):
            raise NotRecordableError
        pairs = list(zip(first.leaves, second.leaves, strict=True))
        if not any(id(one) in self._nodes or (type(one) is int and one != other) for one, other in pairs):
            return
        arguments, options = tree_unflatten([self._argument(*pair) for pair in pairs], first.layout)
        node = self._portable(first, list(arguments), options)
        for place, result in enumerate(tree_leaves(first.result)):
            if isinstance(result, Tensor):
                self._nodes[id(result)] = node if result is first.result else self._call(operator.getitem, node, place)
                self.width = max(self.width, result.numel() // self._counts[0])

    def _portable(self, call: _Call, arguments: list[Any], options: dict[str, Any]) -> fx.Node:
        """Add an operation in a form that follows the points' device, and works under `torch.func`."""
        operation, kind = call.operation, call.operation.overloadpacket
        if kind in _FILLS:
            return self._call(aten.new_full.default, self._points, arguments[-1], _FILLS[kind], dtype=call.result.dtype)
        if operation in _RESHAPES:
            return self._call(aten.reshape.default, *arguments)
        if kind in _UNBATCHED:
            return self._call(aten.copy_.default, arguments[0], self._call(_UNBATCHED[kind], *arguments, **options))
        return self._call(operation, *arguments, **options)


def record(function: Callable[[Tensor], Sequence[Tensor]], tables: Sequence[Tensor]) -> Recording:
    """Record a function on two tables of different lengths. It must have filled any caches before."""
    builder, recorders, results = _Builder(tables), [_Recorder(), _Recorder()], []
    for recorder, table in zip(recorders, tables, strict=True):
        with recorder:
            results.append(function(table))
    if len(recorders[0].calls) != len(recorders[1].calls):
        raise NotRecordableError
    for pair in zip(*(recorder.calls for recorder in recorders), strict=True):
        builder.add(*pair)
    builder.graph.output(tuple(map(builder.node_of, results[0])))
    graph = fx.GraphModule(builder.constants, builder.graph)
    graph.graph.eliminate_dead_code()
    graph.recompile()
    return Recording(graph, builder.width)
