"""Tasks on a Dask cluster.

The functions cross the network once, as a task's result, which the scheduler can restore if a worker is
lost. But Dask runs a task where its inputs are, so tasks that all needed that result would crowd onto a few
workers. A task therefore only names its job, and a worker that does not know the name asks for it.
"""

import asyncio
from concurrent.futures import CancelledError, Future
from typing import Any, Self

from hyal._arrays import Floats
from hyal._evaluation.jobs import JOBS_KEPT, Job, Report

_jobs: dict[str, Job] = {}  # in a worker, by their keys


class Cluster:
    """A context manager whose `submit` runs `job` on the cluster of joblib's Dask backend.

    Dask's own executor would not do, since it refuses options such as `priority`.
    """

    def __init__(self, job: Job, backend: Any) -> None:
        self._client, self._packed = backend.client, job.packed()
        self._options = {**backend.submit_kwargs, "pure": False}
        self._running: set[Any] = set()
        self._finished: list[Any] = []
        self._closed = False

    def __enter__(self) -> Self:
        self._remote = self._client.submit(Job, None, self._packed, **self._options)
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed = True
        self._client.cancel([self._remote, *self._running.copy()])

    def submit(self, points: Floats) -> Future[Report]:
        """The task cannot be recalled."""
        future: Future[Report] = Future()
        future.set_running_or_notify_cancel()
        self._client.loop.add_callback(self._carry, points, future)
        return future

    async def _carry(self, points: Floats, future: Future[Report]) -> None:
        """Runs in the client's event loop, so that one slow transfer holds up no other answer."""
        try:
            answer = await self._run(_evaluate, self._packed[0], points)
            if isinstance(answer, str):
                there = {"workers": [answer], "allow_other_workers": "workers" not in self._options}
                answer = await self._run(_learn_and_evaluate, self._remote, points, **there)
            future.set_result(answer)
        except asyncio.CancelledError:
            future.set_exception(CancelledError())
        except Exception as error:
            future.set_exception(error)

    async def _run(self, *call: Any, **options: Any) -> Any:
        if self._closed:
            raise CancelledError
        self._running.add(task := self._client.submit(*call, **self._options | options))
        # The client sends its messages in batches 10 ms apart. A finished task that was let go at once would
        # take the place of the next one's start.
        self._finished.clear()
        try:
            return await self._client.gather(task, asynchronous=True)
        finally:
            self._running.discard(task)
            self._finished.append(task)


def _evaluate(key: str, points: Floats) -> Report | str:
    """The report; or this worker's address, if it does not have the job."""
    if (job := _jobs.get(key)) is not None:
        return job(points)
    from distributed import get_worker

    return str(get_worker().address)


def _learn_and_evaluate(job: Job, points: Floats) -> Report:
    _jobs[job.packed()[0]] = job
    for key in list(_jobs)[:-JOBS_KEPT]:
        _jobs.pop(key, None)
    return job(points)
