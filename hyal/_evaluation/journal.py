"""A file of finished evaluations, from which a later run goes on."""

import io
import math
import os
import secrets
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any, Self

import numpy as np

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation import journal_format, locked_file, recheck
from hyal._evaluation.calls import Outcome, is_timed_out
from hyal._evaluation.journal_contents import Contents, Damage, read_contents, read_header
from hyal._evaluation.journal_format import Slopes
from hyal._model.forms import Forms
from hyal._model.functions import Keys
from hyal._model.problem import Problem

_HEADER_BYTES = 2**25  # room for the bounds of the most variables allowed, in UTF-32
_SYNC_SECONDS = 1.0
_DIFFERENCES = {
    "name": "another name",
    "bounds": "other bounds",
    "integers": "other integer variables",
    "functions": "another number of constraint functions",
    "choices": "other values in a Choice",
}


def fresh_seed() -> int:
    """A seed from the system's entropy. JavaScript and jq would round one of more than 53 bits."""
    return secrets.randbits(48)


def read_path(path: Any) -> Path:
    """Where a journal is, or is to be."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"journal must be a file's path, not {path!r}")
    file = Path(os.path.expanduser(path))
    with refusing(file, "read"):
        if file.exists() and not file.is_file():
            raise Damage("is not a file")
    return file


@contextmanager
def refusing(path: Path, action: str) -> Iterator[None]:
    """Make a fault of the file into an InputError that names it."""
    try:
        yield
    except Damage as damage:
        raise InputError(f"the journal {str(path)!r} {damage}") from None
    except OSError as error:
        raise InputError(f"the journal {str(path)!r} cannot be {action}: {error.strerror}") from None


def load(path: Path) -> Contents:
    """What a journal holds now. A run may be writing to it."""
    with refusing(path, "read"), path.open("rb") as file:
        read_header(start := file.read(_HEADER_BYTES))  # so that a huge file of another kind is not read
        return read_contents(start + file.read())


class Journal:
    """Holds the file while in a `with` block. Nothing in it changes before `begin` or a new record.

    Attributes:
        seed: the journal's; for a new one, the seed given or a fresh one.
        evaluations: the bytes of x and the outcome of each evaluation that the file held at the start.
        jacobians: the derivatives that it held, by the bytes of x.
    """

    def __init__(self, path: Any, problem: Problem, seed: int | None, forms: Forms) -> None:
        self._path, self._problem, self._forms = read_path(path), problem, forms
        self._keys: list[Keys | None] | None = None  # the latest in the file
        self.evaluations: list[tuple[bytes, Outcome]] = []
        self.jacobians: dict[bytes, list[Slopes | None]] = {}
        self._file: io.FileIO
        # The bytes that are sound, whether the file may have more, and the text before the next record.
        self._length, self._torn, self._before = 0, True, ""
        self._synced = -math.inf
        with refusing(self._path, "read"), suppress(FileNotFoundError), self._path.open("rb") as file:
            if (header := read_header(file.read(_HEADER_BYTES))) is not None:
                self._check(header, seed)
                seed = header["seed"]
        self.seed = fresh_seed() if seed is None else seed

    def __enter__(self) -> Self:
        with refusing(self._path, "written"):
            if (file := locked_file.acquire(self._path)) is None:
                raise Damage("is in use by another run; wait for that to end, or name another file")
            self._file = file
            try:
                self._continue(read_contents(file.readall()))
            except BaseException:
                locked_file.release(file)
                raise
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            try:
                if not self._file.closed:  # as it is in a forked child
                    locked_file.sync(self._file)
            finally:
                locked_file.release(self._file)
        except OSError as error:  # an exception now would only cost the user the run's result
            message = f"the journal {str(self._path)!r} may lack its last records: {error.strerror}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def begin(self) -> None:
        """Write the header of a new file now, so that its seed outlives this process."""
        if not self._length:
            self._append(None)

    def record(self, x: Floats, outcome: Outcome) -> None:
        """Append an evaluation. It outlives this process at once, and a power cut after the next sync."""
        keys = self._new_keys(outcome)
        self._append(journal_format.write_evaluation(x, outcome, keys))
        self._keys = keys or self._keys

    def _new_keys(self, outcome: Outcome) -> list[Keys | None] | None:
        """The keys of a usable outcome's dicts, unless the file has them already."""
        if not self._forms or isinstance(outcome, str):
            return None
        pieces = zip(self._problem._functions.pieces, outcome, strict=True)
        keys = [self._forms.keys(piece.label, len(part) // 8) for piece, part in pieces]
        is_new = any(keys) and keys != self._keys
        return keys if is_new and np.isfinite(np.frombuffer(b"".join(outcome))).all() else None

    def record_jacobian(self, x: Floats, slopes: list[Slopes | None]) -> None:
        """Append a derivative, unless the file has version 1, which the hyal that began it must read."""
        if self._version > 1:
            self._append(journal_format.write_derivative(x, slopes))

    def recheck(self, evaluate: Callable[[bytes], Outcome]) -> None:
        """Refuse the journal unless the functions still give what it holds at one of its points."""
        if not self._recheck or (chosen := recheck.choose(self.evaluations)) is None:
            return
        labels = [piece.label for piece in self._problem._functions.pieces]
        if difference := recheck.difference(labels, chosen[1], evaluate(chosen[0])):
            raise InputError(
                f"the journal {str(self._path)!r} seems to be of another problem: at one of its points "
                f"{difference}. Name another file; or, if the function is merely noisy, change "
                '"recheck": true to false in its first line'
            )

    def _append(self, line: str | None) -> None:
        text = self._before if line is None else self._before + line + self._newline
        data = journal_format.encode(text, self._encoding)
        try:
            if self._torn:
                self._file.truncate(self._length)
            self._torn, unwritten = True, data  # a record that fails is cut off before the next
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
            self._length, self._before, self._torn = self._length + len(data), "", False
            if monotonic() > self._synced + _SYNC_SECONDS:
                locked_file.sync(self._file)
                self._synced = monotonic()
        except OSError as error:
            raise HyalError(f"the journal {str(self._path)!r} cannot be written: {error.strerror}") from error

    def _check(self, header: dict[str, Any], seed: int | None) -> None:
        for field, value in journal_format.describe(self._problem).items():
            if header.get(field) != value:
                raise Damage(f"is of another problem, with {_DIFFERENCES[field]}; name another file")
        names, stored = self._problem._names, header.get("variables")
        if names.variables and isinstance(stored, list):  # a variable may be renamed, but not moved
            own = set(names.entries)
            if any(old != new and str(old) in own for old, new in zip(stored, names.entries, strict=False)):
                raise Damage("has the variables in another order; restore that order, or name another file")
        if seed is not None and seed != header["seed"]:
            raise Damage(
                f"is of a run with seed {header['seed']}, not {seed}; leave the seed out to resume that run, "
                "or name another file"
            )

    def _continue(self, contents: Contents) -> None:
        """Take over the records, and get ready to write more in the file's own style."""
        header = contents.header
        self._encoding, self._newline = contents.encoding, contents.newline
        self._length, self._before = contents.length, self._newline
        if header is None:
            self._before = journal_format.write_header(self.seed, self._problem) + self._newline
            self._version, self._recheck = journal_format.VERSION, False
            return
        self._check(header, self.seed)
        self._version, self._recheck = header["hyal_journal"], header["recheck"]
        self.jacobians, self._keys = contents.jacobians, contents.keys
        for piece, keys in zip(self._problem._functions.pieces, contents.keys or (), strict=False):
            if keys is not None:
                self._forms.note_keys(piece.label, keys)
        # Under on_error="raise", a point that raised before is to raise again.
        self.evaluations = [
            (x, outcome)
            for x, outcome in contents.evaluations
            if self._problem.on_error == "skip" or not isinstance(outcome, str) or is_timed_out(outcome)
        ]
