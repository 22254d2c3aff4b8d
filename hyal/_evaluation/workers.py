"""Spreading a batch of points over processes, threads, a cluster or a user's own map."""

import functools
import math
import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from time import perf_counter
from typing import Any

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation.calls import Caller, Outcome, note_point
from hyal._evaluation.jobs import SLICE_SECONDS, Job, Report
from hyal._evaluation.processes import Processes
from hyal._registry.settings import as_count

MAX_WORKERS = 10_000
MAX_PROCESSES = 1024

Deliver = Callable[[int, Outcome], None]
Map = Callable[[Any, Any], Iterable[Any]]
Submit = Callable[[Floats], Future[Report]]


def read_workers(workers: Any) -> int | Map:
    """A count in joblib's sense, where -1 is every core and -2 all but one; or a map-like callable."""
    if callable(workers):
        return workers
    if hasattr(workers, "map"):
        raise InputError("workers must be a number or a map-like callable: pass the pool's .map")
    count = as_count("workers", 1 if workers is None else workers, -MAX_WORKERS, MAX_WORKERS)
    if count == 0:
        raise InputError("workers cannot be 0: give 1 for this process alone, or -1 for every core")
    return count


class Pool:
    """Keeps each of `size` workers at one task, so that nothing waits in a queue that cannot be recalled."""

    def __init__(self, submit: Submit, size: int, *, vectorized: bool, journaled: bool) -> None:
        self._submit, self._size = submit, size
        self._vectorized, self._journaled = vectorized, journaled
        self._quick = False  # whether points take so little time that several should share a task

    def run(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        """Call `deliver(index, outcome)` as each point finishes."""
        waiting = deque(range(len(points)))
        running: dict[Future[Report], list[int]] = {}
        finished: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()
        failure: BaseException | None = None
        while True:
            while waiting and len(running) < self._size and failure is None and perf_counter() <= deadline:
                indices = [waiting.popleft() for _ in range(self._share(len(waiting), len(points)))]
                future = self._submit(points[indices])
                running[future] = indices
                future.add_done_callback(finished.put)
            if not running:
                break
            try:
                future = finished.get(timeout=0.2)  # an endless wait is deaf to Ctrl-C on Windows
            except queue.Empty:
                continue
            indices = running.pop(future)
            try:
                with _watching_for_deaths(points[indices]):
                    report = future.result()
            except HyalError as death:
                report = Report([], death, 0.0)
            for index, outcome in zip(indices, report.outcomes, strict=False):
                deliver(index, outcome)
            waiting.extendleft(reversed(indices[len(report.outcomes) :]))
            self._quick = report.seconds < SLICE_SECONDS * len(report.outcomes) / 2
            if failure is None:
                failure = report.error
            # Evaluations under way are worth waiting for only if a journal will keep them.
            if failure is not None and not (self._journaled and isinstance(failure, Exception)):
                break
        if failure is not None:
            raise failure

    def _share(self, waiting: int, total: int) -> int:
        if self._vectorized:
            return min(waiting, math.ceil(total / self._size))
        return math.ceil(waiting / self._size) if self._quick and not self._journaled else 1


class MappedPool:
    """Hands each batch to `mapper(function, points)`, which keeps their order and may be lazy."""

    def __init__(self, mapper: Map, job: Job) -> None:
        self._mapper, self._job = mapper, job

    def run(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        """Call `deliver(index, outcome)` as the map gives each point back."""
        if perf_counter() > deadline:
            return
        with _watching_for_deaths():
            reports = self._mapper(self._job, list(points))
            remaining = iter(reports if isinstance(reports, Iterable) else ())
        lazy = isinstance(reports, Iterator)
        failure: BaseException | None = None
        for index in range(len(points)):
            with _watching_for_deaths():
                report = next(remaining, None)
            if not isinstance(report, Report):
                raise InputError("workers(function, points) must return function(x) for each x, as map does")
            for outcome in report.outcomes:
                deliver(index, outcome)
            if failure is None:
                failure = report.error
            if lazy and (failure is not None or perf_counter() > deadline):
                break
        else:
            next(remaining, None)  # lets a generator finish
        if failure is not None:
            raise failure


def open_pool(
    workers: int | Map, caller: Caller, stack: ExitStack, *, journaled: bool
) -> Pool | MappedPool | None:
    """Start the workers of joblib's active backend; `stack` stops them. None means: work in this process.

    joblib.Parallel looks for results only every 10 ms, shares one process pool among all threads, and is
    not told when a Dask worker dies. So it serves only the backends that cannot be driven directly.
    """
    job = Job(caller)
    if callable(workers):
        return MappedPool(workers, job)
    if workers == 1:
        return None
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    kinds = {kind.__name__ for kind in type(backend).__mro__}
    size = backend.effective_n_jobs(workers)
    submit: Submit
    if "DaskDistributedBackend" in kinds:
        size = workers if workers > 0 else max(size + 1 + workers, 1)
        submit = _join_cluster(backend, job, stack)
    elif size == 1:
        return None
    elif size > MAX_PROCESSES and kinds & {"LokyBackend", "MultiprocessingBackend"}:
        raise InputError(f"workers must be at most {MAX_PROCESSES} on one machine, not {size}")
    elif "LokyBackend" in kinds:
        submit = stack.enter_context(Processes(job, size, backend)).submit
    elif "ThreadingBackend" in kinds:
        threads: Any = ThreadPoolExecutor(size)
        stack.callback(threads.shutdown, wait=False)
        submit = functools.partial(threads.submit, job)
    else:
        return_as = "generator" if backend.supports_return_generator else "list"
        parallel = stack.enter_context(joblib.Parallel(workers, return_as=return_as))
        return MappedPool(lambda function, points: parallel(map(joblib.delayed(function), points)), job)
    return Pool(submit, size, vectorized=caller.vectorized, journaled=journaled)


def _join_cluster(backend: Any, job: Job, stack: ExitStack) -> Submit:
    stack.enter_context(backend.retrieval_context())
    options = {**backend.submit_kwargs, "pure": False}
    # The functions cross the network once, and the scheduler can restore them if a worker is lost.
    remote = backend.client.submit(Job, None, job.packed(), **options)
    executor = backend.client.get_executor(**options)
    stack.callback(remote.cancel)  # and with it every task that needs it
    return functools.partial(executor.submit, Job.__call__, remote)


@contextmanager
def _watching_for_deaths(points: Floats | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            raise
        death = HyalError(
            "a worker died while it evaluated the functions: a crash in native code, os._exit or lack of "
            "memory can do that. A journal holds every finished evaluation, so the same call resumes from it"
        )
        if points is not None:
            note_point(death, "that worker", points.T)
        raise death from error
