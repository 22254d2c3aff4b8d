"""How an activity asks for evaluations: it is a generator that yields requests and is sent their answers.

    rows = yield points    # free variables, one point a row; a row [f, h, g] for each, all NaN if unusable
    yield job              # on a compiled problem: a kernel job, finished when the generator resumes

With several evaluations in flight, two more requests put spare workers to use: `Ahead` and `Either`.

Points are projected onto the bounds and integers before they are evaluated. An activity never learns who
evaluates them, or of any limit: when the run ends, its generator is simply closed.
"""

import contextvars
import queue
import sys
import threading
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hyal._arrays import Floats
from hyal._kernels.job import Job


@dataclass(frozen=True, eq=False)
class Ahead:
    """Points that will probably be asked for soon. They are started, and the activity goes on at once."""

    points: Floats


@dataclass(frozen=True, eq=False)
class Either:
    """Pairs of points, of which either serves, so that a slow evaluation holds up nothing.

    The answer is a row for each pair, and a flag for each that says whether it is the second point's.
    """

    first: Floats
    second: Floats


T = TypeVar("T")
Request = Floats | Job | Ahead | Either
Steps = Generator[Request, Any, T]
Evaluate = Callable[[Request], Any]

# Abandoned code unwinds in milliseconds. The wait has a limit only for code that swallows the exception.
_UNWIND_SECONDS = 1.0


def work_of(request: Request, cost: float) -> float:
    """In evaluations of `cost` nanoseconds each. What spare workers do besides counts as none."""
    if isinstance(request, np.ndarray):
        return len(request)
    if isinstance(request, Job):
        return request.work / cost
    return len(request.first) if isinstance(request, Either) else 0


def drive(steps: Steps[T], evaluate: Evaluate) -> T:
    """Answer each request at once, and return what the generator returns."""
    answer = None
    while True:
        try:
            request = steps.send(answer)
        except StopIteration as end:
            return end.value
        answer = evaluate(request)


class _Abandoned(BaseException):
    """Unwinds a blocking solver whose run has ended."""


def blocking(work: Callable[[Evaluate], T], evaluate: Evaluate | None) -> Steps[T]:
    """The steps of code that calls for its values and cannot yield, such as SciPy's solvers or a user's.

    Where `evaluate` can answer at once, the code runs in place. Otherwise it gets a thread of its own, which
    runs only while the generator does.
    """
    if evaluate is not None:
        return work(evaluate)
    requests: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def ask(request: Request) -> Any:
        requests.put(("asks", request))
        if (answer := answers.get()) is _Abandoned:
            answers.put(_Abandoned)  # for code that swallows the exception and asks again
            raise _Abandoned
        return answer

    def run() -> None:
        try:
            requests.put(("returns", work(ask)))
        except BaseException as error:
            requests.put(("raises", error))

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
    thread.start()
    try:
        while True:
            event, value = requests.get()
            if event == "returns":
                return value
            if event == "raises":
                raise value
            answers.put((yield value))
    finally:
        # Python kills a thread that runs while it exits, and inside C++ code such as IPOPT that aborts the
        # process. So the thread ends now, or, if the exit has begun, is never woken.
        if not sys.is_finalizing():
            answers.put(_Abandoned)
            thread.join(_UNWIND_SECONDS)
