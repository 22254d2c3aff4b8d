"""What must stay the same for new runs to be comparable with stored ones."""

import ast
import dataclasses
import hashlib
import inspect
import math
import numbers
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from hyal._errors import InputError
from hyal._model.problem import Problem
from hyal._registry.names import factory
from hyal._study.json_values import plain
from hyal._study.plan import PARTS, PlannedProblem, PlannedSolver
from hyal._study.starts import start

_DEPTH = 8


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
    x = np.where(problem.integrality, np.clip(np.rint(x), np.ceil(problem.lower), np.floor(problem.upper)), x)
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
    """The keywords, with the configuration written out and the code of a user's parts as a digest."""
    return plain({"baseline": planned.baseline, **_describe(keywords)})


def difference(stored: Any, now: Any, key: str = "") -> str | None:
    """The first key whose value differs by more than rounding, or None."""
    if isinstance(stored, dict) and isinstance(now, dict):
        pairs = [(stored.get(name), now.get(name), f"{key}.{name}".lstrip(".")) for name in stored | now]
    elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        pairs = [(old, new, key) for old, new in zip(stored, now, strict=True)]
    elif isinstance(stored, float) and isinstance(now, float):
        return None if math.isclose(stored, now, rel_tol=1e-9) else key
    elif isinstance(stored, str) and isinstance(now, str):
        return None if stored.strip().lower() == now.strip().lower() else key
    else:
        return None if stored == now else key
    return next((found for pair in pairs if (found := difference(*pair)) is not None), None)


def _describe(value: Any, key: object = None, depth: int = 0) -> Any:
    """`value` in JSON's terms, free of paths and addresses. Under a kind's key, text names a part."""
    if isinstance(value, str) and key in PARTS:
        try:
            return _code(factory(str(key), value))
        except InputError:
            return value
    if value is None or isinstance(value, str | numbers.Real | np.generic):
        return value
    if inspect.isclass(value) or inspect.isroutine(value):
        return _code(value)
    if depth > _DEPTH:
        return None
    if isinstance(value, np.ndarray):
        return _describe(value.tolist(), None, depth)
    if isinstance(value, list | tuple):
        return [_describe(item, None, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {str(name): _describe(item, name, depth + 1) for name, item in value.items()}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        fields = {name: item for name, item in getattr(value, "__dict__", {}).items() if name[0] != "_"}
    return {"class": _code(type(value)), **_describe(fields, None, depth + 1)}


def _code(found: Any) -> str:
    """The name of a class or function, and for a user's own a digest that ignores comments and layout."""
    name = getattr(found, "__name__", type(found).__name__)
    if str(getattr(found, "__module__", "")).startswith("hyal."):
        return name
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(found)))
    except (OSError, TypeError, SyntaxError):
        return name
    return f"{name} {hashlib.sha256(ast.unparse(tree).encode()).hexdigest()[:12]}"
