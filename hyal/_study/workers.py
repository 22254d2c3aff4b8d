"""Perform runs side by side, in processes that know the caller's components."""

import functools
import itertools
import sys
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import joblib

from hyal._evaluation.hosts import ctrl_c_held, hear_ctrl_c
from hyal._registry import names
from hyal._registry.settings import as_count
from hyal._study.single_run import Task, perform

MAX_JOBS = 1024
CRASHED = "the process died during this run: a crash, or too little memory"


class _ImportPath:
    """Unpickled first, so that a worker left from an earlier study can import what follows it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _extend_path, (sys.path,)


def _extend_path(folders: list[str]) -> None:
    sys.path += [folder for folder in folders if folder not in sys.path]


def _in_worker(_: object, registered: list[tuple[str, str, Any]], task: Task) -> dict[str, Any]:
    hear_ctrl_c()
    for entry in registered:
        names.register(*entry, replace=True)
    return perform(task, threads=1)


def read_jobs(jobs: int | None) -> int:
    """The runs at a time: by default as many as joblib's backend has cores, here or on a cluster."""
    if jobs is None or jobs == -1:
        return min(MAX_JOBS, joblib.effective_n_jobs(-1))
    return as_count("jobs", jobs, 1, MAX_JOBS)


def records(tasks: list[Task], jobs: int) -> Iterator[dict[str, Any]]:
    """Each task's record as soon as it is done. One job, if not a cluster's, is this process."""
    if jobs == 1 and not _backend_is("DaskDistributedBackend"):
        yield from (perform(task, threads=None) for task in tasks)
        return
    pending = {(task.problem.name, task.solver.name, task.run): task for task in tasks}
    while pending:
        try:
            for record in _side_by_side(list(pending.values()), jobs):
                del pending[record["problem"], record["solver"], record["run"]]
                yield record
        except BrokenExecutor:
            # One of the runs under way took the pool down. Alone, each can be blamed for itself.
            for key in list(pending)[:jobs]:
                task = pending.pop(key)
                try:
                    yield from _side_by_side([task], jobs)
                except BrokenExecutor:
                    yield task.record(CRASHED)


def _backend_is(name: str) -> bool:
    """By name, since importing Dask's backend takes a second."""
    return name in [kind.__name__ for kind in type(joblib.parallel.get_active_backend()[0]).__mro__]


def _side_by_side(tasks: list[Task], jobs: int) -> Iterator[dict[str, Any]]:
    """Raises BrokenExecutor if a worker dies."""
    backend, registered = joblib.parallel.get_active_backend()[0], names.users_entries()
    calls = (joblib.delayed(_in_worker)(_ImportPath(), registered, task) for task in tasks)
    if _backend_is("DaskDistributedBackend"):
        yield from _on_cluster(backend, calls, jobs)
    elif _backend_is("LokyBackend") or _backend_is("MultiprocessingBackend"):
        # The second waits for ever for a worker that died, so loky stands in for it.
        chosen = None if _backend_is("LokyBackend") else "loky"
        with ctrl_c_held():
            finished = joblib.Parallel(jobs, chosen, "generator_unordered", batch_size=1)(calls)
        yield from finished
    elif backend.supports_return_generator:
        yield from joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)(calls)
    else:
        while batch := list(itertools.islice(calls, jobs)):
            yield from joblib.Parallel(jobs)(batch)


def _on_cluster(backend: Any, calls: Iterator[Any], jobs: int) -> Iterator[dict[str, Any]]:
    """Through Dask's own client, because joblib is not told when one of its workers dies."""
    executor = backend.client.get_executor(**{**backend.submit_kwargs, "pure": False})
    running: set[Future[dict[str, Any]]] = set()
    try:
        while True:
            for function, arguments, _ in itertools.islice(calls, jobs - len(running)):
                running.add(executor.submit(functools.partial(function, *arguments)))
            if not running:
                return
            # An endless wait is deaf to Ctrl-C on Windows.
            done, running = wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda future: future.exception() is not None):
                if type(future.exception()).__name__ == "KilledWorker":
                    raise BrokenExecutor from future.exception()
                yield future.result()
    finally:
        executor.shutdown(wait=False)
