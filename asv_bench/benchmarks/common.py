"""Sizes, clocks and lists of names that the benchmarks share.

HYAL_BENCH_SMALL=1 shrinks every benchmark to a check that it runs. HYAL_BENCH_RUNS sets the number of
seeds for a rate, and of repeats for a time.
"""

import importlib.util
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import hyal

SMALL = os.environ.get("HYAL_BENCH_SMALL") == "1"

CEC_2006 = [name for name in hyal.available("problem") if name[0] == "g" and name[1:].isdigit()]
PAPER = [name for name in hyal.available("problem") if name not in (*CEC_2006, "planted")]
NINE_SMALL = [name for name in PAPER if name != "double_integrator"]
INNERS = list(hyal.available("inner"))


def runs(usual: int) -> int:
    return 1 if SMALL else int(os.environ.get("HYAL_BENCH_RUNS", usual))


def unit(name: str) -> Callable[[Any], Any]:
    """Give a track_ benchmark its unit."""

    def mark(benchmark: Any) -> Any:
        benchmark.unit = name
        return benchmark

    return mark


def require(package: str) -> None:
    """In a setup, skip the benchmark unless this package is installed."""
    if importlib.util.find_spec(package) is None:
        raise NotImplementedError(f"{package} is not installed")


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def least(*measures: Callable[[], float], repeats: int = 5) -> list[float]:
    """Each measure's least value. They take turns, so that a slow spell of the machine meets them all."""
    return np.min([[measure() for measure in measures] for _ in range(runs(repeats))], axis=0).tolist()


def paired_ratio(first: Callable[[], float], second: Callable[[], float], pairs: int = 15) -> float:
    """The median of first / second over pairs of measures that are taken back to back.

    A shared or throttled processor changes speed by half for seconds at a time, even on a CPU clock. Both
    of a pair meet the same spell, if they are short and about equally long. Two least values need not.
    """
    if not SMALL:
        first(), second()  # imports, caches and page faults
    ratios = []
    for pair in range(runs(pairs)):
        times = [measure() for measure in (first, second)[:: -1 if pair % 2 else 1]]
        ratios.append(times[pair % 2] / times[1 - pair % 2])
    return float(np.median(ratios))


def solve_as_published(problem: hyal.Problem, evaluations: int, **keywords: Any) -> Any:
    result = hyal.solve(problem, config="paper", seed=1, max_evals=evaluations, **keywords)
    if result.evaluator != "compiled":
        raise RuntimeError(f"{problem.name} was not compiled: {result.evaluator_note}")
    return result


def budget(problem: hyal.Problem) -> int:
    """Evaluations that keep the paper's PSO busy for a few tenths of a second."""
    return 20_000 if SMALL else 200_000_000 // (problem.lower.size + 8)


def nanoseconds_an_evaluation(problem: hyal.Problem, inner: Any) -> float:
    """A whole solve on one thread, tracing included, by a clock that stops while other programs run."""
    began = time.thread_time()
    result = solve_as_published(problem, budget(problem), inner=inner, threads=1)
    return 1e9 * (time.thread_time() - began) / result.nfev
