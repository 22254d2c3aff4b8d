"""What must stay the same for new runs to be comparable with stored ones."""

import inspect
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from hyal._api.parts import read_method
from hyal._model.json_values import plain
from hyal._model.problem import Problem
from hyal._registry.config import PARTS
from hyal._study.digests import Digest
from hyal._study.plan import PlannedProblem, PlannedSolver
from hyal._study.sources import loading
from hyal._study.starts import start

_DEPTH = 8  # of objects within objects, which may go round in a circle


def problem_definition(planned: PlannedProblem, problem: Problem) -> dict[str, Any]:
    """Everything but the number of runs and the time cap, which may grow or change."""
    protocol = planned.protocol
    return plain(
        {
            "settings": _describe(planned.settings),
            "lower": problem.lower,
            "upper": problem.upper,
            "integrality": problem.integrality,
            "maximize": problem.maximize,
            "optimum": problem.optimum,
            "compile": problem.compile,
            "noise": None if isinstance(problem.noise, str) else problem.noise,
            "starts": protocol.starts,
            "seed": protocol.seed,
            "max_evals": protocol.budget(problem.lower.size),
            "stop_at_optimum": protocol.stop_at_optimum,
            "hit": planned.hit,
        }
    )


def probe(problem: Problem) -> list[Any] | None:
    """The functions' values at one fixed point. They tell an edited formula from an edited comment."""
    x = start(problem, "uniform", 0, 0)
    try:
        with np.errstate(all="ignore"):
            return plain(problem.evaluate(x))
    except Exception:  # the runs will meet it too, and record it
        return None


def functions_changed(problem: Problem, stored: list[Any] | None, now: list[Any] | None) -> bool:
    """Whether the probe differs from the stored one, and not merely because the problem is noisy."""
    if stored is None or now is None or difference(stored, now) is None:
        return False
    return difference(now, probe(problem)) is None


def solver_definition(planned: PlannedSolver, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The options; for hyal also the parts as made, which checks them, and the configuration's rules."""
    definition = {key: value for key, value in keywords.items() if key not in ("config", *PARTS)}
    if planned.baseline is None:
        with loading("a part"):
            method = read_method(keywords["config"], **{kind: keywords.get(kind) for kind in PARTS})
        definition |= _describe(_fields(method))
        for key in ("class", "extends", "settings", *PARTS):  # what these come to is there already
            del definition["config"][key]
    return plain({"baseline": planned.baseline, **definition})


def difference(stored: Any, now: Any, key: str = "") -> str | None:
    """The first key whose value differs by more than rounding, or None."""
    if isinstance(stored, dict) and isinstance(now, dict):
        # A setting that only one side has was added to its class, or taken from it, by a release of hyal.
        settings = key == "config" or ("class" in stored and "class" in now)
        names = [name for name in stored | now if not settings or (name in stored and name in now)]
        pairs = [(stored.get(name), now.get(name), f"{key}.{name}".lstrip(".")) for name in names]
    elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        pairs = [(old, new, key) for old, new in zip(stored, now, strict=True)]
    elif isinstance(stored, float) and isinstance(now, float):
        return None if math.isclose(stored, now, rel_tol=1e-9) else key
    elif isinstance(stored, str) and isinstance(now, Digest):
        return None if now.matches(stored) else key
    elif isinstance(stored, str) and isinstance(now, str):
        return None if stored.strip().lower() == now.strip().lower() else key
    else:
        return None if stored == now else key
    return next((found for pair in pairs if (found := difference(*pair)) is not None), None)


def _describe(value: Any, depth: int = 0) -> Any:
    """`value` in JSON's terms, free of memory addresses."""
    if value is None or isinstance(value, str | numbers.Real | np.generic):
        return value
    if inspect.isclass(value) or inspect.isroutine(value):
        return _code(value)
    if depth > _DEPTH:
        return None
    if isinstance(value, np.ndarray):
        return _describe(value.tolist(), depth)
    if isinstance(value, list | tuple):
        return [_describe(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {str(name): _describe(item, depth + 1) for name, item in value.items()}
    return {"class": _code(type(value)), **_describe(_fields(value), depth)}


def _fields(value: Any) -> dict[str, Any]:
    """The attributes named like the constructor's arguments. The others may be state that a run changes."""
    arguments = list(inspect.signature(type(value).__init__).parameters)[1:]
    return {name: getattr(value, name) for name in arguments if hasattr(value, name)}


def _code(found: Any) -> str:
    """The name of one of hyal's classes or functions, or the digest of any other."""
    return found.__name__ if str(getattr(found, "__module__", "")).startswith("hyal.") else Digest(found)
