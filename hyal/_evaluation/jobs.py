"""What is sent to a worker, what it does there, and what it sends back."""

import pickle
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Self

import numpy as np

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation.calls import Caller, Outcome, one_line

# A worker hands back the rest of its points after this long, so that no worker sits on slow ones.
SLICE_SECONDS = 0.01
# A cluster's worker outlives a run, and may serve a few runs at once.
JOBS_KEPT = 4

_of_this_thread = threading.local()


@dataclass
class Report:
    """The outcomes at a task's first points, and the exception that ended it, if any."""

    outcomes: list[Outcome]
    error: BaseException | None
    seconds: float

    def __reduce__(self) -> tuple[Any, ...]:
        error = None if self.error is None else _pack_error(self.error)
        return _unpack_report, (self.outcomes, error, self.seconds)


@dataclass(frozen=True)
class Work:
    """The functions, and the state of the user's script that decides whether they raise or return NaN."""

    caller: Caller
    float_errors: dict[str, Any]
    warning_filters: list[Any]
    initializer: Callable[[], Any] | None


class Job:
    """Calls a problem's functions wherever it is sent.

    They are pickled once, when it first leaves this process, and unpickled once in each thread of another.
    So lambdas and closures pass through any pool, and only this process's threads share the functions.
    """

    def __init__(self, work: Work | None, packed: tuple[str, bytes] | None = None) -> None:
        self._work, self._packed = work, packed
        self._failure: BaseException | None = None

    @classmethod
    def of(cls, caller: Caller, initializer: Callable[[], Any] | None = None) -> Self:
        """A job that calls the functions under the settings that hold here and now."""
        float_errors: dict[str, Any] = dict(np.geterr())
        if {"call", "log"} & set(float_errors.values()):
            float_errors["call"] = np.geterrcall()
        # A filter's category is pickled by name, so any other would make each worker import its package.
        filters = [
            rule for rule in warnings.filters if rule[2].__module__ in ("builtins", "numpy.exceptions")
        ]
        return cls(Work(caller, float_errors, filters, initializer))

    def __call__(self, points: Floats) -> Report:
        """Evaluate one point, or several as rows. Never raises, since pools mangle exceptions."""
        points = np.atleast_2d(points)
        report = Report([], self._failure, 0.0)
        if self._failure is not None:
            return report
        try:
            work = self._work or _unpack(*self.packed())
            start = perf_counter()
            with np.errstate(**work.float_errors):
                for part in [points] if work.caller.vectorized else points[:, None]:
                    report.outcomes += work.caller.outcomes(part)
                    report.seconds = perf_counter() - start
                    if report.seconds > SLICE_SECONDS:
                        break
        except BaseException as error:
            report.error = error
        return report

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (None, self.packed())

    def prepare(self) -> None:
        """Set up a process that is hyal's own. Its first task reports any failure."""
        try:
            work = _unpack(*self.packed())
            if work.initializer is not None:
                work.initializer()
        except Exception as error:
            self._failure = error
        else:
            warnings.resetwarnings()
            warnings.filters.extend(work.warning_filters)  # type: ignore[attr-defined]

    def packed(self) -> tuple[str, bytes]:
        """A key of its own, and the pickled functions."""
        if self._packed is None:
            try:
                self._packed = uuid.uuid4().hex, _dumps(self._work)
            except Exception as error:
                raise InputError(
                    f"the functions cannot be sent to worker processes ({one_line(error)}); open files and "
                    'connections inside them, or use threads with joblib.parallel_config(backend="threading")'
                ) from error
        return self._packed


def _unpack(key: str, pickled: bytes) -> Work:
    """This thread's own copy: the functions may keep state, such as a cache of the last point."""
    copies = vars(_of_this_thread)
    if key not in copies:
        try:
            copies[key] = pickle.loads(pickled)
        except Exception as error:
            raise InputError(
                f"a worker cannot load the functions ({one_line(error)}); it must be able to import their "
                "modules"
            ) from error
        if len(copies) > JOBS_KEPT:
            del copies[next(iter(copies))]
    return copies[key]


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
