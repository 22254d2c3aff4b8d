"""A journal's text: JSON Lines, with a header and then one record for each evaluation or derivative."""

import codecs
import json
import math
from typing import Any, NamedTuple, Self

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.calls import Outcome
from hyal._model.functions import Keys
from hyal._model.json_values import plain_label
from hyal._model.problem import Problem

VERSION = 2
OPENING = '{"hyal_journal"'

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
    b"{\0": "utf-16-le",
    b"\0{": "utf-16-be",
}


class Slopes(NamedTuple):
    """A function's Jacobian by its entries that are not zero, and their places when it is read row by row."""

    at: np.ndarray
    values: Floats

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        entries = matrix.ravel()
        at = np.flatnonzero(entries.view(np.uint64))  # by their bits, to keep -0.0
        return cls(at, entries[at])

    def dense(self, shape: tuple[int, int]) -> Floats | None:
        """None if they do not fit."""
        matrix = np.zeros(shape)
        if not ((self.at >= 0) & (self.at < matrix.size)).all():
            return None
        matrix.flat[self.at] = self.values
        return matrix


class Evaluation(NamedTuple):
    """The bytes of a point, and what the functions gave there."""

    x: bytes
    outcome: Outcome


class Derivative(NamedTuple):
    """The bytes of a point, and what each function's jac gave there."""

    x: bytes
    slopes: list[Slopes | None]


def decode(data: bytes) -> tuple[str, str]:
    """A file's text, with any byte order mark still in it, and its encoding."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    return data.decode(encoding, _errors(encoding)), encoding


def encode(text: str, encoding: str) -> bytes:
    """The inverse of `decode`, in length at least."""
    return text.encode(encoding, _errors(encoding))


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "replace"


def describe(problem: Problem) -> dict[str, Any]:
    """The header's fields that must match for a journal to belong to `problem`."""
    return {
        "name": problem.name,
        "bounds": [
            _numbers(pair) for pair in zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)
        ],
        "integers": np.flatnonzero(problem.integrality).tolist(),
        "functions": len(problem._functions.pieces),
        # x holds a position in a catalogue, which would stand for another value in another one.
        "choices": {
            str(i): [plain_label(value) for value in choice.values]
            for i, choice in problem._names.choices.items()
        }
        or None,
    }


def write_header(seed: int, problem: Problem) -> str:
    header = {"hyal_journal": VERSION, "seed": seed, "recheck": True, **describe(problem)}
    if header["choices"] is None:
        del header["choices"]
    constraints = problem._functions.pieces[1:]
    labels = [piece.names or piece.label.removeprefix("the simulation's ") for piece in constraints]
    header["labels"] = ["fun", *labels]
    if problem._names.variables:
        header["variables"] = problem._names.entries
    return json.dumps(header)


def read_header(line: str) -> dict[str, Any] | None:
    """None if the line is not a journal's header."""
    try:
        header = json.loads(line.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        return None
    return header if isinstance(header, dict) and "hyal_journal" in header else None


def write_evaluation(x: Floats, outcome: Outcome, keys: list[Keys | None] | None = None) -> str:
    """`keys` are those of the dicts that the functions returned, which one record gives for all."""
    if isinstance(outcome, str):
        return json.dumps({"x": x.tolist(), "error": outcome})
    outputs = [_numbers(np.frombuffer(part).tolist()) for part in outcome]
    return json.dumps({"x": x.tolist(), "outputs": outputs} | ({"keys": keys} if keys else {}))


def write_derivative(x: Floats, slopes: list[Slopes | None]) -> str:
    jac = [part and {"at": part.at.tolist(), "values": _numbers(part.values.tolist())} for part in slopes]
    return json.dumps({"x": x.tolist(), "jac": jac})


def read_record(line: str, variables: int, functions: int) -> Evaluation | Derivative | None:
    """None if the line is damaged."""
    try:
        record = json.loads(line.lstrip("\ufeff"))
        if len(x := _doubles(record["x"])) != 8 * variables:
            return None
        if "error" in record:
            return Evaluation(x, str(record["error"]))
        if "jac" in record:
            slopes = [None if part is None else _read_slopes(part) for part in record["jac"]]
            return Derivative(x, slopes) if len(slopes) == functions else None
        outputs = [_doubles(part) for part in record["outputs"]]
        return Evaluation(x, outputs) if len(outputs) == functions and len(outputs[0]) == 8 else None
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return None


def read_keys(line: str, functions: int) -> list[Keys | None] | None:
    """The keys that a sound record gives for each function, or None."""
    if '"keys"' not in line:
        return None
    try:
        given = json.loads(line.lstrip("\ufeff"))["keys"]
        keys = [tuple((str(key), int(size)) for key, size in pairs) if pairs else None for pairs in given]
    except (ValueError, TypeError, LookupError, OverflowError):
        return None
    return keys if len(keys) == functions else None


def _read_slopes(part: Any) -> Slopes:
    values = np.frombuffer(_doubles(part["values"]))
    return Slopes(np.array(part["at"], dtype=np.intp).reshape(values.shape), values)


def _numbers(values: Any) -> list[float | str]:
    """JSON has no NaN or inf, so they are the strings "nan", "inf" and "-inf"."""
    return [value if math.isfinite(value) else str(value) for value in values]


def _doubles(values: Any) -> bytes:
    if not isinstance(values, list):
        raise TypeError("not a list")
    return np.array([float(value) for value in values]).tobytes()
