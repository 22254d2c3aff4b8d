"""Algebraic models: hyal beside SCIP and restarted IPOPT, or Bonmin where there are integers.

HYAL_BENCH_NL names a folder of .nl files, such as MINLPLib's. Its index.csv has the columns `name` and
`best`, the best known value. A model is solved at a violation of at most 1e-5, whole integers, and an
objective no worse than the best by more than 1e-4 max(1, |best|).
"""

import csv
import dataclasses
import functools
import math
import os
import signal
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import hyal
from hyal._search import policy

from .algebraic_solvers import SOLVERS, Task
from .common import SMALL, least, require, runs, unit
from .judging import largest_violation
from .processes import printed_memory, require_peak_memory

FOLDER = os.environ.get("HYAL_BENCH_NL")
CPU_SECONDS = 0.2 if SMALL else 5.0
VIOLATION, GAP = 1e-5, 1e-4
LARGE = 100  # variables


def _best_values() -> dict[str, float]:
    if not FOLDER:
        return {}
    with Path(FOLDER, "index.csv").open(encoding="utf-8-sig", newline="") as index:
        return {row["name"]: float(row["best"]) for row in csv.DictReader(index)}


BEST = _best_values()


class Outcome(NamedTuple):
    """`seconds` is the CPU time to the best value, or inf if that was missed."""

    feasible: bool
    seconds: float


@functools.cache
def model(name: str) -> hyal.Problem:
    return hyal.read_nl(Path(str(FOLDER), f"{name}.nl"))


@functools.cache
def outcome(solver: str, name: str, seed: int) -> Outcome:
    problem = model(name)
    sign = -1 if problem.maximize else 1
    target = BEST[name] + sign * GAP * max(1.0, abs(BEST[name]))
    feasible = False
    for x, seconds in SOLVERS[solver][0](
        Task(Path(str(FOLDER), f"{name}.nl"), problem, CPU_SECONDS, seed, target)
    ):
        if np.isfinite(x).all() and (np.abs(x - x.round())[problem.integrality] <= VIOLATION).all():
            f = problem.evaluate(x)[0]
            if math.isfinite(f) and largest_violation(problem, x) <= VIOLATION:
                feasible = True
                if sign * f <= sign * target:
                    return Outcome(True, seconds)
    return Outcome(feasible, math.inf)


def _outcomes(solver: str, names: list[str]) -> list[Outcome]:
    return [outcome(solver, name, seed) for name in names for seed in range(runs(1))]


def _require(solver: str) -> None:
    if not BEST:
        raise NotImplementedError("HYAL_BENCH_NL names no folder of .nl files")
    if not hasattr(signal, "setitimer"):
        raise NotImplementedError("this system has no timer of CPU seconds")
    require(SOLVERS[solver][1])


class Totals:
    """The aims on 35 continuous and 25 integer models of MINLPLib are 32 and 20 solved, and 58 feasible."""

    params = (list(SOLVERS),)
    param_names = ("solver",)
    timeout = 3600

    def setup(self, solver: str) -> None:
        _require(solver)

    def _solved(self, solver: str, integers: bool) -> float:
        names = [name for name in BEST if model(name).integrality.any() == integers]
        return sum(run.seconds < math.inf for run in _outcomes(solver, names)) / runs(1)

    @unit("models")
    def track_continuous_solved(self, solver: str) -> float:
        return self._solved(solver, integers=False)

    @unit("models")
    def track_integer_solved(self, solver: str) -> float:
        return self._solved(solver, integers=True)

    @unit("models")
    def track_feasible(self, solver: str) -> float:
        return sum(run.feasible for run in _outcomes(solver, list(BEST))) / runs(1)


class EachModel:
    params = (list(SOLVERS), list(BEST) or ["none"])
    param_names = ("solver", "model")

    def setup(self, solver: str, name: str) -> None:
        _require(solver)

    @unit("CPU seconds")
    def track_time_to_best(self, solver: str, name: str) -> float:
        """The median over seeds; inf if the best value is missed."""
        return float(np.median([run.seconds for run in _outcomes(solver, [name])]))


class LargeModels:
    timeout = 3600

    def setup(self) -> None:
        _require("ipopt_or_bonmin")

    @unit("ratio")
    def track_time_to_best_over_ipopt(self) -> float:
        """The median over the continuous models above 100 variables that IPOPT solves. The aim is 1.5."""
        names = [
            name for name in BEST if model(name).lower.size > LARGE and not model(name).integrality.any()
        ]
        ratios = [
            outcome("hyal", name, seed).seconds / theirs
            for name in names
            for seed in range(runs(1))
            if (theirs := outcome("ipopt_or_bonmin", name, seed).seconds) < math.inf
        ]
        return float(np.median(ratios)) if ratios else math.nan


class IntegerSteps:
    """What each part of the integer steps earns: the integer models again, with it switched off."""

    PARTS = ("tabu", "exchanges", "dives", "small_milps", "milps", "propagates", "substitutes")
    params = (["nothing", *PARTS, "covering"],)
    param_names = ("without",)
    timeout = 3600

    def setup(self, part: str) -> None:
        _require("hyal")

    @unit("CPU seconds")
    def track_mean_time_to_best(self, part: str) -> float:
        """A miss counts as twice the time allowed."""
        integers = dataclasses.replace(policy.POLICY.integers, **({} if part == "nothing" else {part: 0}))
        names = [name for name in BEST if model(name).integrality.any()]
        with mock.patch.object(policy, "POLICY", dataclasses.replace(policy.POLICY, integers=integers)):
            done = [outcome.__wrapped__("hyal", name, seed) for name in names for seed in range(runs(1))]
        return float(np.mean([min(run.seconds, 2 * CPU_SECONDS) for run in done]))


def write_chain(path: Path, size: int) -> Path:
    """Minimize one long sum of squares, with sin(x[i] x[i+1]) + x[i] + 2 x[i+1] <= i for each neighbour."""
    rows = range(size - 1)
    parts = (
        f"g3 1 1 0\n{size} {size - 1} 1 0 0\n{size - 1} 1\n0 0\n{size} {size} {size}\n0 0 0 1\n0 0 0 0 0",
        f"{2 * size - 2} 0\n0 0\n0 0 0 0 0",
        *(f"C{i}\no41\no2\nv{i}\nv{i + 1}" for i in rows),
        f"O0 0\no54\n{size}",
        *(f"o5\no0\nv{i}\nn{i / size}\nn2" for i in range(size)),
        *("r", *(f"1 {i}" for i in rows), "b", *["0 -1 1"] * size),
        *(f"J{i} 2\n{i} 1\n{i + 1} 2" for i in rows),
    )
    path.write_text("".join(f"{part}\n" for part in parts))
    return path


class Reading:
    """A file of 100,000 variables over one of 10,000. The aim is about 10."""

    def setup(self) -> None:
        require_peak_memory()
        self.folder = tempfile.TemporaryDirectory()
        sizes = (1000, 10_000) if SMALL else (10_000, 100_000)
        self.paths = [write_chain(Path(self.folder.name, f"{size}.nl"), size) for size in sizes]

    @unit("ratio")
    def track_tenfold_time(self) -> float:
        def seconds(path: Path) -> float:
            began = time.process_time()
            hyal.read_nl(path)
            return time.process_time() - began

        small, large = least(*(functools.partial(seconds, path) for path in self.paths), repeats=3)
        return large / small

    @unit("ratio")
    def track_tenfold_memory(self) -> float:
        code = "from hyal import read_nl; before = peak(); read_nl({!r}); print(peak() - before)"
        small, large = (printed_memory(code.format(str(path))) for path in self.paths)
        return large / max(small, 1.0)
