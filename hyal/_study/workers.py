"""Perform runs side by side, in processes that know the caller's components."""

import sys
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from joblib import Parallel, delayed

from hyal._registry import names
from hyal._study.single_run import Task, perform

CRASHED = "the process died during this run: a crash, or too little memory"


class _ImportPath:
    """Unpickled first, so that a worker left from an earlier study can import what follows it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _extend_path, (sys.path,)


def _extend_path(folders: list[str]) -> None:
    sys.path += [folder for folder in folders if folder not in sys.path]


def _in_worker(_: object, registered: list[tuple[str, str, Any]], task: Task) -> dict[str, Any]:
    for entry in registered:
        names.register(*entry, replace=True)
    return perform(task, threads=1)


def records(tasks: list[Task], jobs: int) -> Iterator[dict[str, Any]]:
    """Each task's record as soon as it is done. With one job, the runs happen in this process."""
    if jobs == 1:
        yield from (perform(task, threads=None) for task in tasks)
        return
    pending = {(task.problem.name, task.solver.name, task.run): task for task in tasks}
    while pending:
        try:
            for record in _side_by_side(list(pending.values()), jobs):
                del pending[record["problem"], record["solver"], record["run"]]
                yield record
        except BrokenProcessPool:
            # One of the runs under way took the pool down. Alone, each can be blamed for itself.
            for key in list(pending)[:jobs]:
                task = pending.pop(key)
                try:
                    yield from _side_by_side([task], jobs)
                except BrokenProcessPool:
                    yield task.record(CRASHED)


def _side_by_side(tasks: list[Task], jobs: int) -> Iterator[dict[str, Any]]:
    registered = names.users_entries()
    parallel = Parallel(n_jobs=jobs, batch_size=1, return_as="generator_unordered")
    return parallel(delayed(_in_worker)(_ImportPath(), registered, task) for task in tasks)
