"""Worker processes on this machine. One that dies or runs out of time is replaced."""

import errno
import os
import queue
import sys
import threading
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any, Self

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation.calls import one_line, timed_out
from hyal._evaluation.hosts import GRACE_SECONDS, SHORT_GRACE_SECONDS
from hyal._evaluation.jobs import Job, Report
from hyal._evaluation.launchers import Forker, Spawner

FORKS = sys.platform == "linux"
# Descriptors left for the journal, loky and the user's own script.
_SPARE_FILES = 32
# The system's poll takes no longer wait than 24 days.
_LONGEST_WAIT = 2e6


class Processes:
    """A context manager whose `submit` runs `job` on a free worker. Each worker has a thread here.

    `timeout` counts from when a worker gets its task, so its start-up is not charged to an evaluation.
    """

    def __init__(self, job: Job, size: int, backend: Any, timeout: float | None) -> None:
        from joblib import cpu_count

        job.packed()
        _check_open_files(size)
        # As joblib does: the workers' own thread pools share the cores.
        limit, share = backend.inner_max_num_threads, max(cpu_count() // size, 1)
        self._environment = {
            name: str(limit or os.environ.get(name, share)) for name in backend.MAX_NUM_THREADS_VARS
        }
        self._job, self._size = job, size
        self._timeout = timeout and min(timeout, _LONGEST_WAIT)
        self._tasks: queue.SimpleQueue[tuple[Future[Report], Floats] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._busy: set[Any] = set()
        self._closed = False

    def __enter__(self) -> Self:
        self._launcher = (Forker if FORKS else Spawner)(self._job, self._environment)
        try:
            for _ in range(self._size):
                threading.Thread(target=self._attend, daemon=True).start()
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._closed = True
            for _ in range(self._size):
                self._tasks.put(None)
            self._launcher.kill(self._busy)
        self._launcher.close(GRACE_SECONDS if exception[0] is None else SHORT_GRACE_SECONDS)

    def submit(self, points: Floats) -> Future[Report]:
        """The task waits until a worker is free."""
        future: Future[Report] = Future()
        self._tasks.put((future, points))
        return future

    def _attend(self) -> None:
        """Keep one worker going until the run ends."""
        while not self._closed:
            try:
                worker, pipe = self._launcher.launch()
                with pipe:
                    self._exchange(worker, pipe, None, None)
                    self._feed(worker, pipe)
            except Exception as error:
                # Another try is made only after a task has been failed, so this cannot spin.
                if (task := self._next_task()) is not None:
                    task[0].set_exception(_cannot_start(error))

    def _feed(self, worker: Any, pipe: Any) -> None:
        """Carry tasks to a worker until it is lost or no longer needed."""
        while (task := self._next_task()) is not None:
            future, points = task
            try:
                report = self._exchange(worker, pipe, points, self._timeout)
            except TimeoutError:
                assert self._timeout is not None
                future.set_result(Report([timed_out(self._timeout)], None, self._timeout))
                return
            except Exception:
                future.set_exception(BrokenExecutor("the worker's process ended"))
                return
            future.set_result(report)
        with suppress(OSError):
            pipe.send(None)

    def _next_task(self) -> tuple[Future[Report], Floats] | None:
        while (task := self._tasks.get()) is not None and not self._closed:
            if task[0].set_running_or_notify_cancel():
                return task
        return None

    def _exchange(self, worker: Any, pipe: Any, points: Floats | None, seconds: float | None) -> Any:
        """Send the points, if any, and give the worker's answer. A worker that gives none is killed."""
        try:
            with self._lock:
                if self._closed:
                    raise EOFError
                self._busy.add(worker)
            if points is not None:
                pipe.send(points)
            if not self._launcher.wait(worker, pipe, seconds):
                raise TimeoutError
            return pipe.recv()
        except Exception:
            with self._lock:
                if not (self._closed and worker in self._busy):  # or it has been killed already
                    self._launcher.kill([worker])
                self._busy.discard(worker)
            raise
        finally:
            with self._lock:
                self._busy.discard(worker)


def _check_open_files(workers: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    needed = workers * (1 if FORKS else 2) + _SPARE_FILES
    with suppress(OSError):
        needed += len(os.listdir("/dev/fd"))
    if 0 <= allowed < needed:
        raise InputError(
            f"{workers} workers need about {needed} open files, but this process may have {allowed}: "
            f"use fewer, or first run `ulimit -n {needed}` in the shell"
        )


def _cannot_start(error: Exception) -> HyalError:
    if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE):
        reason = "there are too many open files; use fewer workers, or raise `ulimit -n`"
    elif isinstance(error, EOFError | OSError):
        reason = "it died while it loaded the functions, or the system has no room for more processes"
    else:
        reason = one_line(error)
    failure = HyalError(f"a worker process could not be started: {reason}")
    failure.__cause__ = error
    return failure
