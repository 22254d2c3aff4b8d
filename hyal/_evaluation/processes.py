"""Worker processes on this machine, launched by joblib's loky, so scripts need no `__main__` guard.

A fresh interpreter spends half a second of processor time on imports. On Linux one host process pays
that and forks every worker; it has run no threads and no user's code, so forking it is safe. Elsewhere
each worker is its own host. A host ends its workers as soon as the run is abandoned or its parent dies.
"""

import importlib.util
import inspect
import multiprocessing
import os
import queue
import signal
import sys
import sysconfig
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from importlib.machinery import ModuleSpec
from typing import Any, Self

from hyal._arrays import Floats
from hyal._evaluation.jobs import Job, Report

FORKS = sys.platform == "linux"


class ModuleFiles:
    """A worker's last resort for an import: the file from which its parent loaded that module.

    Test runners and plugin loaders make modules that cannot be found again by name.
    """

    def __init__(self) -> None:
        installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
        self._files: dict[str, str] = {}
        for name, module in sys.modules.copy().items():
            file = inspect.getattr_static(module, "__file__", None)  # getattr would wake a lazy module
            if isinstance(file, str) and not file.startswith(installed):
                self._files[name] = file

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self._files:
            return importlib.util.spec_from_file_location(name, self._files[name])
        if any(module.startswith(f"{name}.") for module in self._files):
            return ModuleSpec(name, None, is_package=True)
        return None


class Processes:
    """A context manager whose `submit` runs `job` on an idle worker. Each has a pipe of its own."""

    def __init__(self, job: Job, size: int, backend: Any) -> None:
        from joblib import cpu_count
        from joblib.externals.loky.backend import get_context

        job.packed()
        # As joblib does: the workers' own thread pools share the cores.
        limit, share = backend.inner_max_num_threads, max(cpu_count() // size, 1)
        threads = {name: str(limit or os.environ.get(name, share)) for name in backend.MAX_NUM_THREADS_VARS}
        files = ModuleFiles()
        self._pipes, self._far = zip(*(multiprocessing.Pipe() for _ in range(size)), strict=True)
        self._watched, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._hosts = [
            get_context("loky").Process(target=_host, args=(job, group, self._watched, files), env=threads)
            for group in ([self._far] if FORKS else [[pipe] for pipe in self._far])
        ]
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for pipe in self._pipes:
            self._idle.put(pipe)
        self._couriers = ThreadPoolExecutor(size)

    def __enter__(self) -> Self:
        try:
            for host in self._hosts:
                host.start()
        except BaseException:
            self._lifeline.close()
            raise
        finally:
            for pipe in (*self._far, self._watched):
                pipe.close()
        return self

    def __exit__(self, *exception: object) -> None:
        self._couriers.shutdown(wait=False, cancel_futures=True)
        with self._lifeline:
            if self._idle.qsize() == len(self._pipes):  # let them flush their output and go
                for pipe in self._pipes:
                    with suppress(OSError), pipe:
                        pipe.send(None)
                self._join(5.0 if exception[0] is None else 0.2)
            with suppress(OSError):
                self._lifeline.send(None)
        self._join(0.2)

    def submit(self, points: Floats) -> Future[Report]:
        """The task waits until a worker is free."""
        return self._couriers.submit(self._carry, points)

    def _carry(self, points: Floats) -> Report:
        pipe = self._idle.get_nowait()
        try:
            pipe.send(points)
            report: Report = pipe.recv()
        except (EOFError, OSError):
            raise BrokenExecutor("the worker's process ended") from None
        self._idle.put(pipe)
        return report

    def _join(self, seconds: float) -> None:
        for host in self._hosts:
            host.join(seconds / len(self._hosts))


def _host(job: Job, pipes: list[Any], lifeline: Any, files: ModuleFiles) -> None:
    sys.meta_path.append(files)
    if sys.platform != "win32":
        # A terminal's Ctrl-C is then the parent's alone, and one signal reaches all that a simulator started.
        os.setsid()
    watch = threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True)
    if len(pipes) == 1:
        watch.start()
        _serve(job, pipes[0], [])
        return
    fork: Any = multiprocessing.get_context("fork")
    workers = [fork.Process(target=_serve, args=(job, pipe, pipes)) for pipe in pipes]
    for worker, pipe in zip(workers, pipes, strict=True):
        worker.start()
        pipe.close()
    watch.start()
    for worker in workers:
        worker.join()
    os._exit(0)  # there is nothing to clean up, and the parent is waiting


def _serve(job: Job, pipe: Any, siblings: list[Any]) -> None:
    # The parent learns of a death when the pipe closes, so no other process may hold it.
    for other in siblings:
        if other is not pipe:
            other.close()
    if sys.platform != "win32":
        os.set_inheritable(pipe.fileno(), False)
        os.register_at_fork(after_in_child=pipe.close)
    if random := sys.modules.get("numpy.random"):
        random.seed()  # or forked workers would all draw the same noise
    job.prepare()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while (points := pipe.recv()) is not None:
            pipe.send(job(points))


def _end_with_parent(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
