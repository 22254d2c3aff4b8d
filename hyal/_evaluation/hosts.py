"""What runs in a worker process, and in the host that forks the workers on Linux."""

import atexit
import gc
import importlib.util
import inspect
import io
import multiprocessing
import os
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import reduction
from pathlib import Path
from typing import Any

from hyal._evaluation.jobs import Job

# How long idle workers get to flush their files and go: after a whole run, and after a broken one.
GRACE_SECONDS = 5.0
SHORT_GRACE_SECONDS = 1.0
# With their parent dead, busy ones must soon make way for the run that resumes.
_ORPHAN_SECONDS = 0.25
_POLL_SECONDS = 0.002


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


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """A process that starts in this block holds Ctrl-C back until it calls `hear_ctrl_c`.

    It would otherwise print a traceback from the middle of its imports.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    # loky would start these helpers with its first process, and starting one lets the signal through again.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def hear_ctrl_c() -> None:
    """Let the signal through, to this worker and to the programs that it starts."""
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def fork_workers(job: Job, files: ModuleFiles, control: Any) -> None:
    """Fork a worker each time that `control` gives None. A number is the workers' time to leave.

    A worker returns from here too, and so leaves as any script does, with its exit handlers run.
    """
    _leave_terminal()
    gc.freeze()  # the workers' collectors then leave these pages shared, and exit sooner
    workers: set[int] = set()
    grace = _ORPHAN_SECONDS
    with suppress(EOFError, OSError):
        while (order := control.recv()) is None:
            near, far = multiprocessing.Pipe()
            if (pid := os.fork()) == 0:
                # The parent learns of a death when a pipe closes, so no other process may hold it.
                control.close()
                near.close()
                break
            workers = {pid, *_running(workers)}
            with near, far:
                control.send(pid)
                reduction.send_handle(control, near.fileno(), os.getppid())
        else:
            grace = order
    if control.closed:
        serve(job, files, far)
        return
    limit = time.monotonic() + grace
    while (workers := _running(workers)) and time.monotonic() < limit:
        time.sleep(_POLL_SECONDS)
    kill_sessions(workers)
    os._exit(0)  # there is nothing to clean up, and the parent is waiting


def serve_alone(job: Job, files: ModuleFiles, pipe: Any, lifeline: Any) -> None:
    """A worker with no host, which must itself notice that its parent is gone."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        if sys.platform != "win32":
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    serve(job, files, pipe)


def serve(job: Job, files: ModuleFiles, pipe: Any) -> None:
    """Say when the functions are loaded, then answer tasks until None comes."""
    sys.meta_path.append(files)
    if sys.platform != "win32":
        _leave_terminal()
        os.set_inheritable(pipe.fileno(), False)
        os.register_at_fork(after_in_child=pipe.close)
    if random := sys.modules.get("numpy.random"):
        random.seed()  # or forked workers would all draw the same noise
    atexit.register(_flush_files)
    job.prepare()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        pipe.send(None)
        while (points := pipe.recv()) is not None:
            pipe.send(job(points))


def kill_sessions(leaders: Collection[int]) -> None:
    """Kill these Linux workers, the processes in their sessions, and the descendants of all those."""
    if not leaders:
        return
    for leader in leaders:
        with suppress(OSError):
            os.killpg(leader, signal.SIGSTOP)  # so that nothing new starts while the list is made
    doomed, parents = set(leaders), {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            _, parent, _, session = (path / "stat").read_bytes().rpartition(b")")[2].split()[:4]
            parents[int(path.name)] = int(parent)
            if int(session) in leaders:
                doomed.add(int(path.name))
    while children := {pid for pid, parent in parents.items() if parent in doomed} - doomed:
        doomed |= children
    for pid in [*(-leader for leader in leaders), *doomed]:
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def _leave_terminal() -> None:
    """Lead a session. Ctrl-C is then the parent's alone, and all that a simulator starts can be found."""
    os.setsid()
    if signal.SIGINT in signal.sigpending():  # it came while this process was importing
        signal.sigwait({signal.SIGINT})
    hear_ctrl_c()


def _running(workers: set[int]) -> set[int]:
    return {pid for pid in workers if not os.waitpid(pid, os.WNOHANG)[0]}


def _flush_files() -> None:
    # A function's globals may be a reference cycle, in which Python can close a file before its buffer.
    for value in gc.get_objects():
        if issubclass(type(value), (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)):
            with suppress(OSError, ValueError):
                value.flush()
