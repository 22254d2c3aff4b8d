"""From a baseline's name to its outcome."""

import copy
import functools
import math
import tomllib
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._baselines.meter import Meter, Outcome, Stop
from hyal._errors import InputError, import_extra, unknown
from hyal._model.problem import Problem
from hyal._registry.names import catalog_path, load
from hyal._registry.settings import as_count

# Takes the meter, the start, a generator and keep_searching; returns why it stopped.
Baseline = Callable[[Meter, Floats, np.random.Generator, bool], str]


@functools.cache
def _entries() -> dict[str, dict[str, Any]]:
    return tomllib.loads(catalog_path("baselines.toml").read_text("utf-8"))


def names() -> list[str]:
    """The baselines, whether or not their packages are installed."""
    return list(_entries())


def packages(name: str) -> list[str]:
    """What a baseline needs of the extra "baselines"."""
    return [_entries()[name]["needs"]] if "needs" in _entries()[name] else []


def restarts(name: str) -> bool:
    """Whether a baseline restarts even without `keep_searching`."""
    return _entries().get(name, {}).get("restarts", False)


def find(name: str) -> Baseline:
    """A baseline with its package imported, so that no run's time includes the import."""
    if name not in _entries():
        raise unknown("baseline", name, names())
    for package in packages(name):
        import_extra(package, "baselines")
    return load(_entries()[name]["function"])


def run(
    name: str,
    problem: Problem,
    *,
    x0: Any = None,
    seed: int = 0,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    feasibility_tol: float = 1e-6,
    norm: float = math.inf,
    keep_searching: bool = False,
) -> Outcome:
    """Run one baseline from `x0`, or from a uniform point. The keywords mean what they do in `solve`.

    A point is feasible if the `norm` (2 or inf) of its violations is at most `feasibility_tol`.
    """
    baseline = find(name)
    if keep_searching and max_evals is None and max_time is None:
        raise InputError("keep_searching needs max_evals or max_time")
    blind = copy.copy(problem)
    blind.name = blind.optimum = None
    budget = None if max_evals is None else as_count("max_evals", max_evals)
    meter = Meter(blind, budget, max_time, target, feasibility_tol, norm)
    rng = np.random.default_rng(seed)
    start = rng.uniform(*meter.box) if x0 is None else problem._names.starts(x0)[0]
    try:
        return meter.outcome(baseline(meter, start, rng, keep_searching))
    except Stop as stop:
        return meter.outcome(str(stop))
