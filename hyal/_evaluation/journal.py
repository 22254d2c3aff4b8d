"""A file of finished evaluations, from which a repeated call replays them."""

import io
import math
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any, Self

import numpy as np

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation import journal_format, locked_file
from hyal._evaluation.calls import Outcome
from hyal._model.problem import Problem

_HEADER_BYTES = 2**25  # room for the bounds of the most variables allowed, in UTF-32
_SYNC_SECONDS = 1.0
_DIFFERENCES = {
    "name": "another name",
    "bounds": "other bounds",
    "integers": "other integer variables",
    "functions": "another number of constraint functions",
}


def fresh_seed() -> int:
    """A seed from the system's entropy. JavaScript and jq would round one of more than 53 bits."""
    return secrets.randbits(48)


class Journal:
    """Holds the file while in a `with` block. Nothing in it changes before the first new record.

    Attributes:
        seed: the journal's; for a new one, the seed given or a fresh one.
        stored: the outcomes that the file held at the start, by the bytes of x.
    """

    def __init__(self, path: Any, problem: Problem, seed: int | None) -> None:
        if not isinstance(path, str | os.PathLike) or "\0" in str(path):
            raise InputError(f"journal must be a file's path, not {path!r}")
        self._path = Path(os.path.expanduser(path))
        self._problem = problem
        self._description = journal_format.describe(problem)
        self.stored: dict[bytes, Outcome] = {}
        self._evaluations: list[tuple[bytes, Outcome]] = []
        self._recheck = True
        self._file: io.FileIO
        self._encoding, self._newline = "utf-8", "\n"
        self._repair: tuple[int, str] | None = None  # bytes to keep, and text to add, before the next record
        self._synced = -math.inf
        try:
            if self._path.exists() and not self._path.is_file():
                raise self._refusal("is not a file")
            with suppress(FileNotFoundError), self._path.open("rb") as file:
                header = self._header(journal_format.decode(file.read(_HEADER_BYTES))[0], seed)
                seed = seed if header is None else header["seed"]
        except OSError as error:
            raise self._refusal(f"cannot be read: {error.strerror}") from None
        self.seed = fresh_seed() if seed is None else seed

    def __enter__(self) -> Self:
        try:
            file = locked_file.acquire(self._path)
        except OSError as error:
            raise self._refusal(f"cannot be written: {error.strerror}") from None
        if file is None:
            raise self._refusal("is in use by another run; wait for that to end, or name another file")
        self._file = file
        try:
            self._load(file.readall())
        except BaseException:
            locked_file.release(file)
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError, ValueError):
            os.fsync(self._file.fileno())
        locked_file.release(self._file)

    def record(self, x: Floats, outcome: Outcome) -> None:
        """Append an evaluation. It outlives this process at once, and a power cut after the next sync."""
        text = journal_format.write_record(x, outcome) + self._newline
        try:
            if self._repair is not None:
                self._file.truncate(self._repair[0])
                text = self._repair[1] + text
            data = journal_format.encode(text, self._encoding)
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise HyalError(f"the journal {str(self._path)!r} cannot be written: {error.strerror}") from error
        self._repair = None
        if monotonic() > self._synced + _SYNC_SECONDS:
            with suppress(OSError):  # not every file system can
                os.fsync(self._file.fileno())
            self._synced = monotonic()

    def evaluations(self) -> Iterator[tuple[Floats, Outcome]]:
        """The points that the file held at the start, with their outcomes, in its order."""
        return ((np.frombuffer(x).copy(), outcome) for x, outcome in self._evaluations)

    def point_to_recheck(self) -> Floats | None:
        """The stored point that best tells this problem from another, if one is to be tried again."""
        if not (self._recheck and self.stored):
            return None

        def merit(key: bytes) -> tuple[bool, int]:
            # Different functions often agree at round numbers, such as a start at the origin.
            outcome = self.stored[key]
            usable = not isinstance(outcome, str) and bool(
                np.isfinite(np.frombuffer(b"".join(outcome))).all()
            )
            return usable, sum(abs(value - round(value, 3)) > 1e-5 for value in np.frombuffer(key).tolist())

        return np.frombuffer(max(self.stored, key=merit)).copy()

    def compare(self, x: Floats, outcome: Outcome) -> None:
        """Refuse the journal unless `outcome` is what it holds for `x`."""
        if difference := self._difference(self.stored[x.tobytes()], outcome):
            raise self._refusal(
                f"seems to be of another problem: at one of its points {difference}. Name another file; or, "
                'if the function is merely noisy, change "recheck": true to false in its first line'
            )

    def _difference(self, stored: Outcome, outcome: Outcome) -> str | None:
        if isinstance(outcome, str):
            return None if isinstance(stored, str) else f"the functions now raise {outcome}"
        if isinstance(stored, str):
            return "the functions no longer raise an exception"
        for piece, *parts in zip(self._problem._functions.pieces, stored, outcome, strict=True):
            old, new = (np.frombuffer(part).tolist() for part in parts)
            if len(old) != len(new):
                return f"{piece.label} has size {len(new)}, not {len(old)}"
            # A vectorized function's rounding may depend on how many points share the call.
            tolerance = 1e-12 if self._problem.vectorized else 0.0
            for a, b in zip(old, new, strict=True):
                if repr(a) != repr(b) and not math.isclose(a, b, rel_tol=tolerance):
                    return f"{piece.label} now gives {b!r}, not {a!r}"
        return None

    def _header(self, text: str, seed: int | None) -> dict[str, Any] | None:
        """The checked header, or None if the file is empty or was cut off inside it."""
        line, _, rest = text.lstrip("\ufeff").strip().partition("\n")
        header = journal_format.read_header(line)
        if header is None:
            opening = journal_format.OPENING
            if not rest and (line.startswith(opening) or opening.startswith(line)):
                return None
            raise self._refusal("is not a hyal journal, or its first line is damaged; name another file")
        if header["hyal_journal"] != journal_format.VERSION:
            raise self._refusal(
                f"has version {header['hyal_journal']!r}, but this hyal reads {journal_format.VERSION}"
            )
        stored_seed = header.get("seed")
        if type(stored_seed) is not int or stored_seed < 0 or type(header.get("recheck")) is not bool:
            raise self._refusal('needs a whole "seed", and a "recheck" of true or false, in its first line')
        for field, value in self._description.items():
            if header.get(field) != value:
                raise self._refusal(f"is of another problem, with {_DIFFERENCES[field]}; name another file")
        if seed is not None and seed != stored_seed:
            raise self._refusal(
                f"is of a run with seed {stored_seed}, not {seed}; leave the seed out to resume that run, "
                "or name another file"
            )
        return header

    def _load(self, data: bytes) -> None:
        text, self._encoding = journal_format.decode(data)
        header = self._header(text, self.seed)
        if header is None:
            self._encoding = "utf-8"
            self._repair = 0, journal_format.write_header(self.seed, self._description) + "\n"
            return
        self._recheck = header["recheck"]
        self._newline = "\r\n" if "\r\n" in text else "\n"
        lines = text.split("\n")
        filled = [number for number, line in enumerate(lines) if line.strip("\ufeff \t\r")]
        last = filled[0]
        for number in filled[1:]:
            record = journal_format.read_record(lines[number], self._problem.lower.size, header["functions"])
            if record is not None and self._inside(np.frombuffer(record[0])):
                last = number
                # Under on_error="raise", a point that raised before is to raise again.
                if self._problem.on_error == "skip" or not isinstance(record[1], str):
                    self.stored[record[0]] = record[1]
                    self._evaluations.append(record)
            elif number != filled[-1]:  # only the last line can be torn by a crash
                raise self._refusal(f"is damaged in line {number + 1}; delete that line to keep the others")
        kept = "\n".join(lines[: last + 1]).removesuffix("\r")
        self._repair = len(journal_format.encode(kept, self._encoding)), self._newline

    def _inside(self, x: Floats) -> bool:
        return bool(((self._problem.lower <= x) & (x <= self._problem.upper)).all())

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"the journal {str(self._path)!r} {reason}")
