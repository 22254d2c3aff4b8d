"""What a journal's bytes hold, checked line by line."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyal._evaluation import journal_format
from hyal._evaluation.calls import Outcome
from hyal._evaluation.journal_format import Slopes
from hyal._model.functions import Keys

_LINE_END = re.compile(r"(\r\n|\r|\n)")
_UNDECODED = re.compile("[\udc80-\udcff]")  # what `decode` makes of bytes that are not UTF-8
_BLANK = "\ufeff \t\0\x1a"


class Damage(Exception):
    """What is wrong with a journal, in words that follow its name."""


@dataclass
class Contents:
    """A journal's header and records.

    Attributes:
        header: None if the file is empty, or was cut off inside its header.
        evaluations: the bytes of each x with its outcome, in the order of the file.
        jacobians: each function's derivative, or None, by the bytes of x.
        keys: for each function that returned a dict, its keys, as the latest record with any gives them.
        length: the bytes up to the end of the last whole record, without its line end.
    """

    header: dict[str, Any] | None
    encoding: str = "utf-8"
    newline: str = "\n"
    length: int = 0
    evaluations: list[tuple[bytes, Outcome]] = field(default_factory=list)
    jacobians: dict[bytes, list[Slopes | None]] = field(default_factory=dict)
    keys: list[Keys | None] | None = None


def read_header(data: bytes) -> dict[str, Any] | None:
    """The checked header of a file that starts with `data`."""
    text = journal_format.decode(data)[0].strip(_BLANK + "\r\n")
    line, *rest = _LINE_END.split(text, maxsplit=1)
    if line.startswith(journal_format.OPENING) and _UNDECODED.search(line):
        raise Damage("has letters in its first line that are not UTF-8; save it again as UTF-8")
    header = journal_format.read_header(line)
    if header is None:
        opening = journal_format.OPENING
        if not rest and (line.startswith(opening) or opening.startswith(line)) and '"x":' not in line:
            return None
        raise Damage("is not a hyal journal, or its first line is damaged; name another file")
    if header["hyal_journal"] not in range(1, journal_format.VERSION + 1):
        raise Damage(
            f"has version {header['hyal_journal']!r}, but this hyal reads 1 to {journal_format.VERSION}"
        )
    seed = header.get("seed")
    if type(seed) is not int or seed < 0 or type(header.get("recheck")) is not bool:
        raise Damage('needs a whole "seed", and a "recheck" of true or false, in its first line')
    return header


def read_contents(data: bytes) -> Contents:
    """Only the last line can be torn by a crash, so it alone is dropped if it is damaged."""
    header = read_header(data)
    if header is None:
        return Contents(None)
    try:
        lower, upper = np.array(header["bounds"], dtype=float).reshape(len(header["bounds"]), 2).T
        functions = int(header["functions"])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise Damage('needs "bounds" and "functions" in its first line') from None
    text, encoding = journal_format.decode(data)
    parts = _LINE_END.split(text)  # lines, with their ends in between
    contents = Contents(header, encoding, parts[1] if len(parts) > 1 else "\n")
    filled = [index for index in range(0, len(parts), 2) if parts[index].strip(_BLANK)]
    last = filled[0]
    for index in filled[1:]:
        record = journal_format.read_record(parts[index], lower.size, functions)
        if record is not None and ((lower <= (x := np.frombuffer(record.x))) & (x <= upper)).all():
            last = index
            _add(contents, record)
            contents.keys = journal_format.read_keys(parts[index], functions) or contents.keys
        elif index != filled[-1]:
            raise Damage(f"is damaged in line {index // 2 + 1}; delete that line to keep the others")
    contents.length = len(journal_format.encode("".join(parts[: last + 1]), encoding))
    return contents


def _add(contents: Contents, record: journal_format.Evaluation | journal_format.Derivative) -> None:
    if isinstance(record, journal_format.Evaluation):
        contents.evaluations.append(record)
        return
    if record.x in contents.jacobians:  # written again only because the user has changed a jac since
        contents.jacobians.clear()
    contents.jacobians[record.x] = record.slopes
