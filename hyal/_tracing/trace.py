"""Calling a problem's functions on symbols, to record them as a graph."""

from collections.abc import Callable
from dataclasses import dataclass
from traceback import walk_tb
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.functions import Functions, Layout, Piece
from hyal._tracing import protocols  # noqa: F401 (it completes Symbol and SymbolArray)
from hyal._tracing.arrays import SymbolArray
from hyal._tracing.graph import Graph, extract
from hyal._tracing.hazards import Hazards
from hyal._tracing.rebinding import rebind
from hyal._tracing.symbols import Symbol, multiply, node_of, subtract
from hyal._tracing.tape import CURRENT, Refusal, Tape
from hyal._tracing.user_code import line_of, place


class Untraceable(Exception):
    """Why a problem cannot be compiled, in one line."""


@dataclass(frozen=True)
class Trace:
    """A problem's graph, and the layout that its outputs follow."""

    graph: Graph
    layout: Layout


def trace(functions: Functions, lower: Floats, upper: Floats, vectorized: bool) -> Trace:
    """Record the functions. A variable with equal bounds is a constant, and the others are the inputs."""
    if functions.recorded is not None:
        return functions.recorded(lower, upper)
    if functions.simulation is not None:
        raise Untraceable("a simulation is never traced")
    free = lower != upper
    with np.errstate(all="ignore"):
        middle = lower / 2 + upper / 2
        tape = Tape(np.where(np.isfinite(middle), middle, np.clip(0.0, lower, upper))[free].tolist())
        inputs = (Symbol(tape, node) for node in range(len(tape.point)))
        values = (next(inputs) if is_free else value for is_free, value in zip(free, lower, strict=True))
        x = np.fromiter(values, object, lower.size).view(SymbolArray)
        token = CURRENT.set(tape)
        try:
            outputs = [_record(tape, piece, x[:, None] if vectorized else x) for piece in functions.pieces]
            layout, row = _arrange(tape, functions, outputs)
        finally:
            CURRENT.reset(token)
            tape.close()
    return Trace(extract(tape, row), layout)


def _record(tape: Tape, piece: Piece, x: SymbolArray) -> list[int]:
    """The nodes of one function's outputs."""
    function = piece.function
    assert function is not None
    hazards = Hazards(function)
    outputs = _call(tape, function, x)
    if tape.refusal and not tape.full and (copy := rebind(function)) is not None:
        function, tape.refusal = copy, None
        outputs = _call(tape, function, x)
    # Equal expressions share a node, so a second call gives the same nodes unless a constant has changed.
    repeats = tape.refusal is not None or _call(tape, function, x) == outputs
    if tape.refusal:
        spot, reason = tape.refusal
    elif (drawn := hazards.drawn()) is not None:
        spot, reason = (
            drawn,
            "it draws random numbers, which a trace would freeze; draw them once, outside it",
        )
    elif not repeats:
        spot, reason = "", "it changes from one call to the next (noise or state); pass compile=False"
    elif hazards.handler is not None:
        spot = hazards.handler
        reason = "it catches exceptions, which a trace cannot follow; write np.where, or use on_error='skip'"
    else:
        return outputs
    code = getattr(piece.function, "__code__", None)
    spot = spot or (line_of(code) if code else "")
    raise Untraceable(" ".join(f"{piece.label}{spot and ' at '}{spot}: {reason}".split()))


def _call(tape: Tape, function: Callable[[Any], Any], x: SymbolArray) -> list[int]:
    """The nodes that one call returns. A failure is left in `tape.refusal`."""
    try:
        return _flat(tape, function(x.copy()))
    except Exception as error:
        if tape.refusal is None:
            spot = place(reversed(list(walk_tb(error.__traceback__))))
            tape.refusal = spot, f"on symbols it raises {type(error).__name__}: {_text(error)}"
        return []


def _text(error: Exception) -> str:
    try:
        return str(error)[:200]
    except Exception:  # The message may hold a symbol.
        return "..."


def _flat(tape: Tape, output: Any) -> list[int]:
    if isinstance(output, np.ndarray) and not isinstance(output, np.ma.MaskedArray):
        output = np.asarray(output).ravel().tolist()
    if isinstance(output, dict):  # constraints by name
        output = list(output.values())
    if isinstance(output, list | tuple):
        return [node for item in output for node in _flat(tape, item)]
    return [node_of(tape, output)]


def _arrange(tape: Tape, functions: Functions, outputs: list[list[int]]) -> tuple[Layout, list[int]]:
    """The layout, and the nodes of the row [f, h, g]."""
    if len(outputs[0]) != 1:
        raise Untraceable(f"{functions.pieces[0].label}: it returns {len(outputs[0])} values instead of one")
    nodes = [node for output in outputs for node in output]
    values = [tape.constants[node] if node in tape.constants else Symbol(tape, node) for node in nodes]
    try:
        layout = Layout(functions, [len(output) for output in outputs])
        entries = zip(layout.source.tolist(), layout.sign.tolist(), layout.offset.tolist(), strict=True)
        return layout, [
            node_of(tape, multiply(subtract(values[i], offset), sign)) for i, sign, offset in entries
        ]
    except (InputError, Refusal) as error:
        raise Untraceable(str(error)) from None
