"""hyal.read_journal: a journal's evaluations as the columns of a table."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hyal._evaluation.calls import Outcome
from hyal._evaluation.journal import load, read_path
from hyal._model.functions import Keys, output_names

_UNNAMED = re.compile(r"(eq|ineq|constraints)(\[\d+\])?|the constraint")  # the labels that hyal gives


def read_journal(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The evaluations in a journal, as columns that `pandas.DataFrame` takes. A run may still be writing it.

    There is a row for each evaluation, in the order in which they finished. The columns are the variables,
    with a `Choice` as its value; `fun`; each output of the constraint functions; `failed`, which is true
    if any output is NaN, infinite or missing; and `error`, the text of a skipped exception or a timeout,
    or else "".

    Raises:
        InputError: if the file is missing, is not a journal, or is damaged before its last line.
    """
    contents = load(read_path(path))
    if (header := contents.header) is None:
        return {"fun": np.empty(0), "failed": np.empty(0, bool), "error": np.empty(0, object)}
    outcomes = [outcome for _, outcome in contents.evaluations]
    failed = np.array([_failed(outcome) for outcome in outcomes], dtype=bool)
    sizes = _sizes(outcomes, failed, int(header["functions"]))
    labels = header.get("labels")
    if not isinstance(labels, list) or len(labels) != len(sizes):
        labels = ["fun", *(f"output{piece}" for piece in range(1, len(sizes)))]
    keys = contents.keys or [None] * len(sizes)
    outputs = [
        pair
        for piece, (label, size) in enumerate(zip(labels, sizes, strict=True))
        for pair in zip(_headings(label, keys[piece], size), _values(outcomes, piece, size).T, strict=True)
    ]
    errors = np.array([outcome if isinstance(outcome, str) else "" for outcome in outcomes], dtype=object)
    size = len(header["bounds"])
    points = np.frombuffer(b"".join(x for x, _ in contents.evaluations)).reshape(len(outcomes), size)
    names = header.get("variables")
    names = names if isinstance(names, list) and len(names) == size else [f"x[{i}]" for i in range(size)]
    variables = [_chosen(header.get("choices"), i, column) for i, column in enumerate(points.T)]

    # hyal's own headings are kept, and a user's that would clash with one gets a prefix.
    own = {"failed": failed, "error": errors}
    columns: dict[str, np.ndarray] = {}
    for prefix, pairs in (("x.", zip(names, variables, strict=True)), ("output.", outputs)):
        for name, column in pairs:
            heading = str(name)
            while heading in columns or heading in own or (prefix, heading) == ("x.", "fun"):
                heading = prefix + heading
            columns[heading] = column.copy()
    return columns | own


def _failed(outcome: Outcome) -> bool:
    return isinstance(outcome, str) or not np.isfinite(np.frombuffer(b"".join(outcome))).all()


def _sizes(outcomes: list[Outcome], failed: np.ndarray, functions: int) -> list[int]:
    """Those of the first usable point, since a failed one seldom returns full vectors."""
    if failed.all():
        return [1] + [0] * (functions - 1)
    return [len(part) // 8 for part in outcomes[failed.argmin()]]


def _headings(label: Any, keys: Keys | None, size: int) -> Sequence[Any]:
    """A label is a function's name or position, or a list with a name for each of its outputs."""
    if isinstance(label, list) and len(label) == size:
        return label
    if keys is None or sum(count for _, count in keys) != size:
        return output_names(str(label), None, size)
    return output_names(None if _UNNAMED.fullmatch(str(label)) else str(label), keys, size)


def _chosen(choices: Any, i: int, column: np.ndarray) -> np.ndarray:
    """The values that variable i stands for, if it is a position in a catalogue."""
    values = choices.get(str(i)) if isinstance(choices, dict) else None
    if not isinstance(values, list) or not np.isin(column, range(len(values))).all():
        return column
    numeric = all(type(value) in (int, float) for value in values)
    table = np.array(values) if numeric else np.fromiter(values, object, len(values))
    return table[column.astype(np.intp)]


def _values(outcomes: list[Outcome], piece: int, size: int) -> np.ndarray:
    blank = np.full(size, np.nan).tobytes()
    parts = [blank if isinstance(outcome, str) else outcome[piece] for outcome in outcomes]
    data = b"".join(part if len(part) == len(blank) else blank for part in parts)
    return np.frombuffer(data).reshape(len(outcomes), size)
