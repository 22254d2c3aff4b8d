"""hyal.read_nl: from a .nl file to a Problem."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds

from hyal._ampl.header import LINES, Header, read_header
from hyal._ampl.records import BinaryRecords, Damaged, Records, TextRecords, decode
from hyal._ampl.rows import Recorded, Rows
from hyal._ampl.segments import Segments
from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.functions import Functions, Layout, Piece
from hyal._model.names import Names
from hyal._model.problem import Problem
from hyal._structure.builder import MUL, SUB

MAX_BYTES = 2**28


class Contradiction(InputError):
    """A variable or a constraint whose own limits admit no value, so that the model is infeasible."""

    header: Header


@dataclass(frozen=True, eq=False)
class Model:
    """A problem, with what is needed to answer in the file's own terms."""

    problem: Problem
    header: Header
    layout: Layout


def read_nl(path: str | os.PathLike[str]) -> Problem:
    """The problem in an AMPL .nl file, text or binary, as Pyomo, AMPL and JuMP write them.

    `x` holds the variables in the file's order. Names come from the .col and .row files beside it, if
    they are there. Of several objectives, the first is used.

    Raises:
        InputError: if the file is missing, damaged or too large, or uses what hyal does not support.
    """
    return read_model(path).problem


def read_model(path: str | os.PathLike[str], objective: int = 1) -> Model:
    """`objective` counts from 1, and 0 asks only for a feasible point."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_nl takes the path of a .nl file, not a {type(path).__name__}")
    path = Path(path).expanduser()
    header, segments = _parse(path)
    count = header.constraints
    if objective > max(header.objectives, 1):
        raise InputError(f"{path} has no objective {objective}; it has {header.objectives}")
    columns = _names(path, ".col", header.variables, header.variables)
    rows = _names(path, ".row", count, count + header.objectives)
    lower, upper = segments.bounds
    lower[header.binary] = np.maximum(lower[header.binary], 0.0)
    upper[header.binary] = np.minimum(upper[header.binary], 1.0)
    _check_sides(path, header, "variable", columns, lower, upper)
    whole = np.where(header.integer, [np.ceil(lower), np.floor(upper)], segments.bounds)
    _check_sides(path, header, "with its bounds rounded inwards, the integer variable", columns, *whole)
    _check_sides(path, header, "constraint", rows, *segments.limits)

    builder, linear = segments.graph, segments.linear_parts()
    linear.resize(len(segments.bodies) + 1, header.variables)
    bodies = [*segments.bodies, builder.constant(0.0)]  # the last row is 0
    has_objective = objective and header.objectives
    goal = [count + objective - 1 if has_objective else len(bodies) - 1]
    # A constraint with no limit says nothing, even where it has no value.
    limited = np.where(np.isfinite(segments.limits).any(axis=0), np.arange(count), len(bodies) - 1).tolist()
    f, c = (Rows(builder.graph([bodies[i] for i in part]), linear[part]) for part in (goal, limited))
    maximize = bool(has_objective) and segments.maximize[objective - 1]
    problem = Problem(
        f,
        Bounds(lower, upper),
        x0=segments.start,
        integrality=header.integer,
        maximize=maximize,
        name=path.stem,
    )
    if columns:
        problem._names = Names.of_entries(columns)
    lows, highs = segments.limits
    pieces = (*problem._functions.pieces, Piece("the constraints", c, lows, highs, names=rows))
    layout = Layout(Functions(pieces, maximize=maximize), (1, count))

    terms, ends = (
        list(zip(linear.indices.tolist(), linear.data.tolist(), strict=True)),
        linear.indptr.tolist(),
    )
    sums = [builder.add_terms(bodies[i], terms[ends[i] : ends[i + 1]]) for i in goal + limited]
    outputs = [
        builder.apply(MUL, builder.apply(SUB, sums[i], builder.constant(offset)), builder.constant(sign))
        for i, sign, offset in zip(
            *(a.tolist() for a in (layout.source, layout.sign, layout.offset)), strict=True
        )
    ]
    problem._functions = Functions(
        pieces, maximize=maximize, recorded=Recorded(builder.graph(outputs), layout)
    )
    return Model(problem, header, layout)


def _parse(path: Path) -> tuple[Header, Segments]:
    data = _read(path)
    binary = data.startswith(b"b")
    start = len(data) - len(data.split(b"\n", LINES)[-1]) if binary else len(data)
    records: Records
    records = text = TextRecords(decode(data[:start]))
    try:
        header = read_header(text)
        if binary:
            records = BinaryRecords(data, start, header.byte_order)
        return header, Segments(header, records)
    except Damaged as fault:
        raise InputError(f"{path}, {records.place}: {fault}") from None


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                if len(data := file.read(MAX_BYTES + 1)) <= MAX_BYTES:  # a pipe has no size
                    return data
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB")


def _names(model: Path, suffix: str, count: int, most: int) -> tuple[str, ...] | None:
    """The first `count` lines of the file beside the model, if there is one."""
    path = model.with_suffix(suffix)
    if not path.is_file():
        return None
    names = [name for line in decode(_read(path)).split("\n") if (name := line.strip())]
    if not count <= len(names) <= most:
        raise InputError(
            f"{path} has {len(names):,} names, but {model.name} needs {most:,}; "
            "if it is left from another model, delete it"
        )
    return tuple(names[:count])


def _check_sides(
    path: Path, header: Header, what: str, names: tuple[str, ...] | None, lower: Floats, upper: Floats
) -> None:
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(empty.argmax())
        error = Contradiction(
            f"{path}: {what} {names[i] if names else i} must be >= {lower[i]:g} and <= {upper[i]:g}"
        )
        error.header = header
        raise error
