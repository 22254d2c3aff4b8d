"""What is sent to a worker, what it does there, and what it sends back."""

import functools
import pickle
import traceback
import uuid
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation.calls import Caller, Outcome, one_line

# A worker hands back the rest of its points after this long, so that no worker sits on slow ones.
SLICE_SECONDS = 0.01


@dataclass
class Report:
    """The outcomes at a task's first points, and the exception that ended it, if any."""

    outcomes: list[Outcome]
    error: BaseException | None
    seconds: float

    def __reduce__(self) -> tuple[Any, ...]:
        error = None if self.error is None else _pack_error(self.error)
        return _unpack_report, (self.outcomes, error, self.seconds)


class Job:
    """Calls a problem's functions wherever it is sent.

    They are pickled once, when it first leaves this process, and unpickled once in each other one.
    So lambdas and closures pass through any pool, and threads share the functions themselves.
    """

    def __init__(self, caller: Caller | None, packed: tuple[str, bytes] | None = None) -> None:
        self._caller, self._packed = caller, packed

    def __call__(self, points: Floats) -> Report:
        """Evaluate one point, or several as rows. Never raises, since pools mangle exceptions."""
        points = np.atleast_2d(points)
        report = Report([], None, 0.0)
        try:
            caller = self._caller or _unpack_caller(*self.packed())
            start = perf_counter()
            for part in [points] if caller.vectorized else points[:, None]:
                report.outcomes += caller.outcomes(part)
                report.seconds = perf_counter() - start
                if report.seconds > SLICE_SECONDS:
                    break
        except BaseException as error:
            report.error = error
        return report

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (None, self.packed())

    def prepare(self) -> None:
        """Load the functions ahead of the first task, which reports any failure."""
        with suppress(InputError):
            _unpack_caller(*self.packed())

    def packed(self) -> tuple[str, bytes]:
        """A key of its own, and the pickled functions."""
        if self._packed is None:
            try:
                self._packed = uuid.uuid4().hex, _dumps(self._caller)
            except Exception as error:
                raise InputError(
                    f"the functions cannot be sent to worker processes ({one_line(error)}); open files and "
                    'connections inside them, or use threads with joblib.parallel_config(backend="threading")'
                ) from error
        return self._packed


@functools.lru_cache(maxsize=4)
def _unpack_caller(key: str, pickled: bytes) -> Caller:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"a worker cannot load the functions ({one_line(error)}); it must be able to import their modules"
        ) from error


def _dumps(value: Any) -> bytes:
    from joblib.externals.loky.backend.reduction import dumps  # cloudpickle, in every joblib release

    return bytes(dumps(value))


class _WorkerTraceback(Exception):
    """Shown as the cause of an exception from another process."""


def _pack_error(error: BaseException) -> tuple[bytes, str]:
    """Pickle an exception, even one whose `__init__` or attributes defeat plain pickling."""
    text = "\n" + "".join(traceback.format_exception(error))
    with suppress(Exception):
        pickled = _dumps(error)
        copy = pickle.loads(pickled)
        if str(copy) == str(error) and vars(copy).keys() == vars(error).keys():
            return pickled, text
    kind = type(error) if _travels(type(error)) else HyalError
    arguments = tuple(value if _travels(value) else repr(value) for value in error.args)
    state = {name: value if _travels(value) else repr(value) for name, value in vars(error).items()}
    return _dumps((kind, arguments, state)), text


def _travels(value: Any) -> bool:
    try:
        pickle.loads(_dumps(value))
    except Exception:
        return False
    return True


def _unpack_report(outcomes: list[Outcome], packed: tuple[bytes, str] | None, seconds: float) -> Report:
    if packed is None:
        return Report(outcomes, None, seconds)
    try:
        error = pickle.loads(packed[0])
        if isinstance(error, tuple):
            kind, arguments, state = error
            error = kind.__new__(kind, *arguments)
            BaseException.__init__(error, *arguments)
            vars(error).update(state)
    except Exception as cause:
        error = HyalError(f"a worker raised an exception that cannot be loaded here ({one_line(cause)})")
    object.__setattr__(error, "__cause__", _WorkerTraceback(packed[1]))
    return Report(outcomes, error, seconds)
