"""A problem's functions, recorded as one graph."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.functions import Functions, Layout
from hyal._tracing.box import Box
from hyal._tracing.graph import Graph, extract
from hyal._tracing.paths import Explorer
from hyal._tracing.recorder import Recorder, Untraceable
from hyal._tracing.symbols import Symbol, multiply, node_of, subtract
from hyal._tracing.tape import Allowance, Tape

__all__ = ["Trace", "Untraceable", "trace"]

# Without a region, an open side is closed this far from 0 or from the other bound.
_REACH = 4.0
# A constraint's arrays may be this many times larger than the objective's. They are mostly rows of
# constraints, and a black box with thousands of those is several times slower and less exact.
_CONSTRAINT_FACTOR = 20


@dataclass(frozen=True)
class Trace:
    """A problem's graph, and the layout that its outputs follow.

    Attributes:
        points: one on each path through the functions' branches.
        operations: about how many steps Python and NumPy take in one real evaluation.
    """

    graph: Graph
    layout: Layout
    points: tuple[list[float], ...] = ()
    operations: int = 0


def trace(
    functions: Functions,
    lower: Floats,
    upper: Floats,
    vectorized: bool,
    box: Box | None = None,
    allowance: Allowance | None = None,
    skip: bool = False,
) -> Trace:
    """Record the functions. A variable with equal bounds is a constant, and the others are the inputs."""
    if functions.recorded is not None:
        ready: Trace = functions.recorded(lower, upper)
        return ready
    if functions.simulation is not None:
        raise Untraceable("a simulation is never traced")
    free = np.flatnonzero(lower != upper)
    box, allowance = box or _box(lower[free], upper[free]), allowance or Allowance()
    wider = replace(allowance, elements_per_call=_CONSTRAINT_FACTOR * allowance.elements_per_call)
    tape = Tape([0.0] * len(free))
    with np.errstate(all="ignore"):
        # All are looked at before any is called, since one that must not be traced spoils the whole.
        recorders = [
            Recorder(piece, tape, lower, free.tolist(), vectorized, wider if position else allowance)
            for position, piece in enumerate(functions.pieces)
        ]
        merged = [Explorer(recorder, tape, box, skip).run() for recorder in recorders]
        layout, row = _arrange(tape, functions, [part.outputs for part in merged])
    points = tuple(point for part in merged for point in part.points[1:])
    return Trace(extract(tape, row), layout, points, sum(part.operations for part in merged))


def _box(lower: Floats, upper: Floats) -> Box:
    anchor = np.clip(0.0, lower, upper)
    low = np.where(np.isfinite(lower), lower, anchor - _REACH)
    high = np.where(np.isfinite(upper), upper, anchor + _REACH)
    return Box(lower, upper, low, high, np.zeros(len(lower), bool), np.empty((0, len(lower))))


def _arrange(tape: Tape, functions: Functions, outputs: list[list[int]]) -> tuple[Layout, list[int]]:
    """The layout, and the nodes of the row [f, h, g]."""
    if len(outputs[0]) != 1:
        raise Untraceable(f"{functions.pieces[0].label}: it returns {len(outputs[0])} values instead of one")
    nodes = [node for output in outputs for node in output]
    values: list[Any] = [
        tape.constants[node] if node in tape.constants else Symbol(tape, node) for node in nodes
    ]
    try:
        layout = Layout(functions, [len(output) for output in outputs])
    except InputError as error:
        raise Untraceable(str(error)) from None
    entries = zip(layout.source.tolist(), layout.sign.tolist(), layout.offset.tolist(), strict=True)
    return layout, [node_of(tape, multiply(subtract(values[i], offset), sign)) for i, sign, offset in entries]
