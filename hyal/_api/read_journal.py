"""hyal.read_journal: a journal's evaluations as the columns of a table."""

import os
from typing import Any

import numpy as np

from hyal._evaluation.calls import Outcome
from hyal._evaluation.journal import load, read_path


def read_journal(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The evaluations in a journal, as columns that `pandas.DataFrame` takes. A run may still be writing it.

    There is a row for each evaluation, in the order in which they finished. The columns are the variables;
    `fun`; each output of the constraint functions; `failed`, which is true if any output is NaN, infinite
    or missing; and `error`, the text of a skipped exception or a timeout, or else "".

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
    outputs = [
        pair
        for piece, (label, size) in enumerate(zip(labels, sizes, strict=True))
        for pair in zip(_headings(label, size), _values(outcomes, piece, size).T, strict=True)
    ]
    errors = np.array([outcome if isinstance(outcome, str) else "" for outcome in outcomes], dtype=object)
    size = len(header["bounds"])
    points = np.frombuffer(b"".join(x for x, _ in contents.evaluations)).reshape(len(outcomes), size)
    names = header.get("variables")
    names = names if isinstance(names, list) and len(names) == size else [f"x[{i}]" for i in range(size)]

    # hyal's own headings are kept, and a user's that would clash with one gets a prefix.
    own = {"failed": failed, "error": errors}
    columns: dict[str, np.ndarray] = {}
    for prefix, pairs in (("x.", zip(names, points.T, strict=True)), ("output.", outputs)):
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


def _headings(label: Any, size: int) -> list[Any]:
    """A label is a function's name, or a list with a name for each of its outputs."""
    if isinstance(label, list) and len(label) == size:
        return label
    return [label] if size == 1 else [f"{label}[{i}]" for i in range(size)]


def _values(outcomes: list[Outcome], piece: int, size: int) -> np.ndarray:
    blank = np.full(size, np.nan).tobytes()
    parts = [blank if isinstance(outcome, str) else outcome[piece] for outcome in outcomes]
    data = b"".join(part if len(part) == len(blank) else blank for part in parts)
    return np.frombuffer(data).reshape(len(outcomes), size)
