"""Calls to a user's functions, in this process or in a worker's."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._kernels.rows import Calls
from hyal._model.forms import Forms
from hyal._model.functions import Functions
from hyal._model.names import Names
from hyal._model.outputs import check_objective, is_failure, read_batch, read_point, split_simulation

# Each piece's doubles at one point, or the one-line text of an exception that was skipped there.
Outcome = list[bytes] | str

_VARIABLES_SHOWN = 500
_TIMED_OUT = "evaluation_timeout: "  # journals hold this text, so it is part of their format


class Noted(list[bytes]):
    """An outcome that carries its caller's `Forms`, since that caller may be in another process."""

    forms: Forms


class Caller:
    """Calls the objective and the constraints back to back, each with its own copy of x."""

    def __init__(
        self, functions: Functions, *, vectorized: bool, skip: bool, names: Names | None = None
    ) -> None:
        self.names, self.forms = names, Forms(functions.pieces[1:])
        self.vectorized = vectorized
        self.skip = skip
        self._labels = tuple(piece.label for piece in functions.pieces)
        self._simulation = functions.simulation
        separate = tuple(piece.function for piece in functions.pieces)
        self._functions = separate if functions.simulation is None else (functions.simulation,)

    def batch(self, points: Floats) -> list[Floats] | str:
        """Each vectorized piece's output, one column a point; or text, if the batch failed as a whole."""
        count = len(points)
        failed = []

        def read(label: str, output: Any) -> Floats:
            if count > 1 and is_failure(output):
                failed.append(label)
                return np.empty((0, count))
            return read_batch(label, output, count)

        blocks = self._calls(read, plain=False).outcome(points.T)
        if failed:
            return f"{failed[0]} returned a lone NaN"
        if not isinstance(blocks, str):
            check_objective(self._labels[0], len(blocks[0]))
        return blocks

    def outcomes(self, points: Floats) -> list[Outcome]:
        """The outcome at each point."""
        outcomes = self._outcomes(points)
        return [self._noted(outcome) for outcome in outcomes] if self.forms else outcomes

    def _noted(self, outcome: Outcome) -> Outcome:
        if isinstance(outcome, str):
            return outcome
        noted = Noted(outcome)
        noted.forms = self.forms
        return noted

    def _outcomes(self, points: Floats) -> list[Outcome]:
        if not self.vectorized:
            return [self.at_point.outcome(x) for x in points]
        blocks = self.batch(points)
        if not isinstance(blocks, str):
            return [[block[:, i].tobytes() for block in blocks] for i in range(len(points))]
        if len(points) == 1:
            return [blocks]
        return [self._outcomes(x[None])[0] for x in points]  # one bad point must not lose the others

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not isinstance(value, Calls)}

    @functools.cached_property
    def at_point(self) -> Calls:
        """The calls that give an `Outcome`."""
        return self._calls(read_point, plain=True)

    def _calls(self, read: Callable[[str, Any], Any], *, plain: bool) -> Calls:
        split = None if self._simulation is None else split_simulation
        return Calls(
            self._labels,
            self._functions,
            split,
            functools.partial(self.forms.read, read),
            self._failed,
            plain,
        )

    def _failed(self, error: Exception, index: int, x: Floats) -> str | None:
        """The outcome of a call that raised, or None if its exception is to come out."""
        if self.skip:
            return one_line(error)
        note_point(
            error, self._labels[index] if self._simulation is None else "the simulation", x, self.names
        )
        return None


def timed_out(seconds: float) -> str:
    """The outcome of an evaluation that was ended."""
    return f"{_TIMED_OUT}ended after {seconds:g} s"


def is_timed_out(outcome: Outcome) -> bool:
    return isinstance(outcome, str) and outcome.startswith(_TIMED_OUT)


def read_jacobian(label: str, output: Any, shape: tuple[int, int]) -> Floats:
    """A jac's dense or sparse output as an array of `shape`. A lone NaN fills it."""
    if is_failure(output):
        return np.full(shape, np.nan)
    values = np.frombuffer(read_point(label, output))
    if hasattr(output, "shape"):
        given = tuple(output.shape)
    else:
        nested = isinstance(output, list | tuple) and output and not np.isscalar(output[0])
        given = (len(output), values.size // len(output)) if nested else values.shape
    if values.size != shape[0] * shape[1] or (min(shape) > 1 and given != shape):
        raise InputError(f"{label} returned shape {given}, but must return shape {shape}")
    return values.reshape(shape)


def note_point(error: BaseException, label: str, x: Floats, names: Names | None = None) -> None:
    """Tell on a user's exception where it was raised. `x` is one point, or points as columns."""
    if x.ndim == 2 and x.shape[1] == 1:
        x = x[:, 0]
    text = str(x.tolist()) if x.size <= _VARIABLES_SHOWN else np.array2string(x, threshold=0, separator=", ")
    note = f"hyal called {label} with x = {text}"
    if names is not None and names.keyed and x.ndim == 1 and x.size <= _VARIABLES_SHOWN:
        values = names.to_dict(x).items()
        point = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values}
        note = f"hyal called {label} with {point}"
    # Not add_note, which fails on an exception that is a frozen dataclass.
    vars(error)["__notes__"] = [*getattr(error, "__notes__", ()), note]


def one_line(error: BaseException) -> str:
    """An exception's type and the start of its message."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:200].removesuffix(":")
