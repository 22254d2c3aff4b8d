"""A journal's text: JSON Lines, with a header and then one record for each evaluation."""

import codecs
import json
import math
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.calls import Outcome
from hyal._model.problem import Problem

VERSION = 1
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
    }


def write_header(seed: int, description: dict[str, Any]) -> str:
    return json.dumps({"hyal_journal": VERSION, "seed": seed, "recheck": True, **description})


def read_header(line: str) -> dict[str, Any] | None:
    """None if the line is not a journal's header."""
    try:
        header = json.loads(line.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        return None
    return header if isinstance(header, dict) and "hyal_journal" in header else None


def write_record(x: Floats, outcome: Outcome) -> str:
    if isinstance(outcome, str):
        return json.dumps({"x": x.tolist(), "error": outcome})
    outputs = [_numbers(np.frombuffer(part).tolist()) for part in outcome]
    return json.dumps({"x": x.tolist(), "outputs": outputs})


def read_record(line: str, variables: int, functions: int) -> tuple[bytes, Outcome] | None:
    """A point's bytes and its outcome, or None if the line is damaged."""
    try:
        record = json.loads(line)
        x = _doubles(record["x"])
        outcome = (
            str(record["error"]) if "error" in record else [_doubles(part) for part in record["outputs"]]
        )
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    whole = isinstance(outcome, str) or (len(outcome) == functions and len(outcome[0]) == 8)
    return (x, outcome) if whole and len(x) == 8 * variables else None


def _numbers(values: Any) -> list[float | str]:
    """JSON has no NaN or inf, so they are the strings "nan", "inf" and "-inf"."""
    return [value if math.isfinite(value) else str(value) for value in values]


def _doubles(values: Any) -> bytes:
    if not isinstance(values, list):
        raise TypeError("not a list")
    return np.array([float(value) for value in values]).tobytes()
