"""The default's whole call on one thread, against an earlier release's.

HYAL_BENCH_RELEASE names the Python of a second environment in which that release is installed. The two take
turns, seed by seed, each in a process of its own that times itself by its processor's clock.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import hyal

from .common import PAPER, SMALL, runs, unit
from .judging import EXACT, hits
from .peers import FEASIBLE_CEC

PROBLEMS = [*PAPER, *FEASIBLE_CEC]
SERVER = """
import json, sys, time, hyal
hyal.solve("gomez_levy", seed=0, threads=1)
for line in sys.stdin:
    name, seed = json.loads(line)
    problem = hyal.make("problem", name)
    began = time.process_time()
    result = hyal.solve(problem, seed=seed, threads=1)
    print(json.dumps([time.process_time() - began, result.x.tolist()]), flush=True)
"""


@contextmanager
def server(python: str) -> Iterator[subprocess.Popen[str]]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)  # which may lead to this checkout
    with (
        tempfile.TemporaryDirectory() as folder,  # or a checkout would hide the installed release
        subprocess.Popen([python, "-c", SERVER], cwd=folder, env=environment, **pipes) as process,
    ):
        yield process


@functools.cache
def measured(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The median seconds, and the share of runs that end at the optimum: ours, then the release's."""
    problem, outcomes = hyal.make("problem", name), []
    with server(sys.executable) as ours, server(os.environ["HYAL_BENCH_RELEASE"]) as theirs:
        for seed in range(runs(7)):
            for process in (ours, theirs):
                print(json.dumps([name, seed]), file=process.stdin, flush=True)
                seconds, x = json.loads(process.stdout.readline())
                outcomes.append((seconds, hits(problem, np.array(x), EXACT)))
    table = np.reshape(outcomes, (-1, 2, 2))
    return np.median(table[:, :, 0], axis=0), table[:, :, 1].mean(axis=0)


def require_release() -> None:
    if "HYAL_BENCH_RELEASE" not in os.environ:
        raise NotImplementedError("HYAL_BENCH_RELEASE is not set")


def speedup(name: str) -> float:
    ours, theirs = measured(name)[0]
    return float(theirs / ours)


class EachProblem:
    params = (PROBLEMS,)
    param_names = ("problem",)
    timeout = 600

    def setup(self, name: str) -> None:
        require_release()

    @unit("times faster")
    def track_speedup(self, name: str) -> float:
        """The aim is at least 2."""
        return speedup(name)

    @unit("percent")
    def track_exact(self, name: str) -> float:
        """With no budget given, and the search's own rule to stop."""
        return 100 * float(measured(name)[1][0])

    @unit("percent")
    def track_exact_in_release(self, name: str) -> float:
        return 100 * float(measured(name)[1][1])


class AllProblems:
    timeout = 3600

    def setup(self) -> None:
        require_release()

    @unit("times faster")
    def track_geometric_mean_speedup(self) -> float:
        """The aim is at least 5."""
        return float(np.exp(np.mean(np.log([speedup(name) for name in PROBLEMS[: 1 if SMALL else None]]))))
