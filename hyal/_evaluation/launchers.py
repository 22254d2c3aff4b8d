"""Starting and ending worker processes, through joblib's loky, so that scripts need no `__main__` guard.

A fresh interpreter spends half a second of processor time on imports. On Linux one host process pays that
and forks every worker; it has run no threads and no user's code, so forking it is safe. Elsewhere each
worker is a fresh interpreter. Either way the workers end when their parent dies.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from multiprocessing import connection, reduction
from typing import Any

from hyal._evaluation import hosts
from hyal._evaluation.jobs import Job


class Forker:
    """Has a host fork each worker, which it knows by its process id."""

    def __init__(self, job: Job, environment: dict[str, str]) -> None:
        self._job, self._files, self._environment = job, hosts.ModuleFiles(), environment
        self._control, self._far = multiprocessing.Pipe()
        self._lock, self._starting = threading.Lock(), threading.Lock()
        self._host: Any = None

    def launch(self) -> tuple[Any, Any]:
        """A new worker, and the pipe to it."""
        # The host starts here, in a worker's thread, where Ctrl-C cannot cut the sending of the job short.
        with self._starting:
            if not self._far.closed:
                arguments = self._job, self._files, self._far
                self._host = _start(hosts.fork_workers, arguments, self._environment)
                self._far.close()
        with self._lock:
            self._control.send(None)
            worker, handle = self._control.recv(), reduction.recv_handle(self._control)
            os.set_blocking(self._control.fileno(), True)  # which a user's socket.setdefaulttimeout undoes
        os.set_inheritable(handle, False)
        return worker, connection.Connection(handle)

    def wait(self, worker: Any, pipe: Any, seconds: float | None) -> bool:
        """Whether the worker has answered or died within that time."""
        return seconds is None or bool(pipe.poll(seconds))

    def kill(self, workers: Collection[Any]) -> None:
        """End these workers at once, with every process that they started."""
        hosts.kill_sessions(workers)

    def close(self, grace: float) -> None:
        """Give the workers that long to leave, and kill those that stay."""
        with self._starting:
            self._far.close()
        if self._host is None:
            return
        with suppress(OSError):
            self._control.send(grace)
        self._host.join(2 * grace)


class Spawner:
    """Starts each worker as a fresh interpreter. The methods are those of `Forker`."""

    def __init__(self, job: Job, environment: dict[str, str]) -> None:
        self._job, self._files, self._environment = job, hosts.ModuleFiles(), environment
        self._watched, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._lock = threading.Lock()
        self._workers: list[Any] = []

    def launch(self) -> tuple[Any, Any]:
        near, far = multiprocessing.Pipe()
        with self._lock, far:
            arguments = self._job, self._files, far, self._watched
            self._workers.append(worker := _start(hosts.serve_alone, arguments, self._environment))
        return worker, near

    def wait(self, worker: Any, pipe: Any, seconds: float | None) -> bool:
        # On Windows the pipe stays open if the worker dies before it has taken its end.
        ready = connection.wait([pipe, worker.sentinel], seconds)
        if ready and pipe not in ready:
            raise EOFError
        return bool(ready)

    def kill(self, workers: Collection[Any]) -> None:
        from joblib.externals.loky.backend.utils import kill_process_tree

        for worker in workers:
            if worker.is_alive():
                kill_process_tree(worker)
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(worker.pid, signal.SIGKILL)

    def close(self, grace: float) -> None:
        limit = time.monotonic() + grace
        with self._lock, self._lifeline, self._watched:
            for worker in self._workers:
                worker.join(max(limit - time.monotonic(), 0))
            self.kill([worker for worker in self._workers if worker.is_alive()])


def _start(target: Callable[..., None], arguments: tuple[Any, ...], environment: dict[str, str]) -> Any:
    from joblib.externals.loky.backend import get_context

    process = get_context("loky").Process(target=target, args=arguments, env=environment)
    with hosts.ctrl_c_held():
        process.start()
    return process
