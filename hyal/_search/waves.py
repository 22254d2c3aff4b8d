"""The evaluator of a compiled problem. It counts and stops as those of `evaluators.py` do."""

import threading
from collections.abc import Iterator
from time import perf_counter

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation import threads
from hyal._evaluation.steps import Request
from hyal._kernels.job import Job, run_wave
from hyal._search.evaluators import PAUSE_SECONDS, Evaluator

# With more variables than this, one dense step of a job can take seconds, and cannot pause. So the jobs get
# a thread of their own, and are abandoned there if they do not pause within the second number of seconds.
_DENSE_STEP_VARIABLES, _GRACE_SECONDS = 300, 0.3


class Kernels(Evaluator):
    """A compiled problem: points go through its program, and jobs run in waves."""

    _abandoned = False  # whether jobs still run in another thread, so that they may not be read

    def evaluate(self, request: Request) -> Floats | None:
        """The rows of these points; or None for a job, once it has finished."""
        if isinstance(request, Job):
            for _ in self.wave([request]):
                pass
            return None
        context, budget = self._context, self._budget
        assert context.view.compiled is not None and isinstance(request, np.ndarray)
        points = context.variables.project(request[: budget.remaining])
        rows = context.view.compiled.program.evaluate(points)
        if 0 in (finite := np.isfinite(rows)).tobytes():
            rows[~finite.all(axis=1)] = np.nan
        budget.count += len(points)
        context.archive.offer(points, rows)
        self.check(unmet=len(points) < len(request))
        return rows

    def wave(self, jobs: list[Job]) -> Iterator[int]:
        """Run the jobs, and give the position of each in turn once it is counted and in the archive.

        They run side by side if the budget covers their allowances. Otherwise they run one by one, which
        gives the same bits and lets `max_evals` cut the last one short.
        """
        budget, ran, merged = self._budget, 0, 0
        together = sum([job.allowance for job in jobs]) <= budget.remaining
        try:
            while merged < len(jobs):
                job = jobs[merged]
                cut = not together and job.allowance > budget.remaining
                if cut:
                    job.allowance = budget.remaining
                if merged == ran:
                    ran = len(jobs) if together else merged + 1
                    self._run(jobs[merged:ran])
                merged += 1
                within = job.evaluations <= budget.remaining  # an earlier activity may have spent some since
                self._merge(job)
                self.check(unmet=not within or (cut and job.evaluations == job.allowance))
                yield merged - 1
        finally:
            for job in () if self._abandoned else jobs[merged:ran]:
                self._merge(job)

    def _run(self, jobs: list[Job]) -> None:
        """Run the jobs to their ends, with a look at the clock and at the progress line in each pause."""
        context, budget = self._context, self._budget
        advance = self._advance_aside if context.variables.size > _DENSE_STEP_VARIABLES else run_wave
        while not advance(jobs, threads.share(context.task.threads), self._seconds()):
            count = budget.count
            try:
                budget.count += sum([job.evaluations for job in jobs])
                if self._watch is not None:
                    self._watch(context)
                budget.check()
            finally:
                budget.count = count

    def _advance_aside(self, jobs: list[Job], threads: int, seconds: float) -> bool:
        """`run_wave`, while this thread stays awake to Ctrl-C and the deadline."""
        paused = threading.Event()

        def advance() -> None:
            try:
                run_wave(jobs, threads, seconds)
            finally:
                paused.set()

        try:
            threading.Thread(target=advance, daemon=True).start()
            while not paused.wait(PAUSE_SECONDS):
                self._budget.check()
        finally:
            self._abandoned = not paused.wait(_GRACE_SECONDS)
        return all(job.finished for job in jobs)

    def _seconds(self) -> float:
        return min(PAUSE_SECONDS, self._budget.deadline - perf_counter())

    def _merge(self, job: Job) -> None:
        if job.evaluations <= self._budget.remaining:
            self._context.archive.offer(*job.candidates())
        self._budget.count += min(job.evaluations, self._budget.remaining)
