"""How busy `parallelism` keeps real workers."""

import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import joblib
import numpy as np

import hyal

from .common import require

SMALL = os.environ.get("HYAL_BENCH_SMALL") == "1"
WORKERS, VARIABLES = 8, 8


class BusyWorkers:
    """8 workers and a journal, on a rugged function that sleeps lognormal times (median 50 ms, sigma 1)."""

    params = (["processes", "dask"],)
    param_names = ("backend",)
    timeout = 300

    def setup(self, backend: str) -> None:
        if backend == "dask":
            require("distributed")

    def track_share_busy(self, backend: str) -> float:
        """The time slept over 8 times the solve's, with start-up but not a cluster's. The aim is 0.8."""

        def seconds(x: np.ndarray) -> float:
            return 0.05 * np.random.default_rng(np.frombuffer(x.tobytes(), np.uint64)).lognormal()

        def simulate(x: np.ndarray) -> tuple[float, None, float]:
            time.sleep(seconds(x))
            return np.sum(x * x - 10 * np.cos(2 * np.pi * x)), None, 1 - x[0] - x[1]

        problem, solve = hyal.Problem.from_simulation(simulate, [(-5.12, 5.12)] * VARIABLES), hyal.solve
        with ExitStack() as stack:
            journal = Path(stack.enter_context(tempfile.TemporaryDirectory()), "run.jsonl")
            if backend == "dask":
                start_cluster(stack)
            start, points = time.perf_counter(), 20 if SMALL else 2000
            solve(
                problem, seed=1, max_evals=points, keep_searching=True, parallelism=WORKERS, journal=journal
            )
            elapsed = time.perf_counter() - start
            columns = hyal.read_journal(journal)
        evaluated = np.column_stack([columns[f"x[{i}]"] for i in range(VARIABLES)])
        return sum(map(seconds, evaluated)) / (WORKERS * elapsed)

    track_share_busy.unit = "share"


def start_cluster(stack: ExitStack) -> None:
    """Make a LocalCluster joblib's backend until `stack` closes."""
    import distributed

    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=WORKERS // 2,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    stack.enter_context(distributed.Client(stack.enter_context(cluster)))
    stack.enter_context(joblib.parallel_config(backend="dask"))
