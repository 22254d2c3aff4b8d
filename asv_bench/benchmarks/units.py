"""The paper's problems in other units. Points are judged after conversion back to the original's."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import hyal

from .common import PAPER, SMALL, runs, unit
from .judging import EXACT, hits, largest_violation


@dataclass(frozen=True)
class Change:
    """Factors of the objective and the constraints, and variables y = stretch * (x + shift).

    The values of a tuple are dealt out in turn to the constraints or the variables.
    """

    objective: float = 1.0
    constraints: tuple[float, ...] = (1.0,)
    shift: tuple[float, ...] = (0.0,)
    stretch: tuple[float, ...] = (1.0,)

    def undo(self, y: np.ndarray) -> np.ndarray:
        return y / np.resize(self.stretch, len(y)) - np.resize(self.shift, len(y))

    def apply(self, problem: hyal.Problem, compiled: bool) -> hyal.Problem:
        size = problem.lower.size
        shift, stretch = np.resize(self.shift, size), np.resize(self.stretch, size)

        def changed(function: Callable[[Any], Any], factors: Any) -> Callable[[Any], Any]:
            return lambda y: factors * np.array(function(y / stretch - shift))

        objective, *pieces = problem._functions.pieces
        groups: dict[str, list[Any]] = {"eq": [], "ineq": []}
        dealt = 0
        for piece in pieces:
            shape = np.shape(piece.function(problem.lower))
            factors = np.resize(np.roll(self.constraints, -dealt), shape)
            groups["eq" if piece.lower == 0 else "ineq"].append(changed(piece.function, factors))
            dealt += factors.size
        bounds = np.column_stack([stretch * (side + shift) for side in (problem.lower, problem.upper)])
        return hyal.Problem(changed(objective.function, self.objective), bounds, compile=compiled, **groups)


CHANGES = {
    "objective_1e6": Change(objective=1e6),
    "objective_1e-6": Change(objective=1e-6),
    "constraints_1e6": Change(constraints=(1e6,)),
    "constraints_1e-6": Change(constraints=(1e-6,)),
    "constraints_mixed": Change(constraints=(1e-6, 1.0, 1e6)),
    "shifted": Change(shift=(1e3, -1e4)),
    "stretched": Change(stretch=(1e4, 1e-4, 1.0)),
    "all": Change(1e-6, (1e6, 1e-6), (-1e3, 1e2), (1e-3, 1e3)),
}


@functools.cache
def judged(name: str, change: str, compiled: bool) -> list[tuple[bool, bool]]:
    """For each seed: whether it hit, and whether it claimed success where both units say infeasible."""
    original = hyal.make("problem", name)
    problem = CHANGES[change].apply(original, compiled)
    verdicts = []
    for seed in range(runs(5)):
        result = hyal.solve(problem, seed=seed, max_evals=5000 if SMALL else None)
        x = CHANGES[change].undo(result.x)
        violation = min(largest_violation(problem, result.x), largest_violation(original, x))
        verdicts.append((hits(original, x, EXACT), result.success and not violation <= EXACT.violation))
    return verdicts


class OtherUnits:
    params = (list(CHANGES), ["compiled", "black_box"], PAPER)
    param_names = ("change", "evaluator", "problem")

    @unit("percent")
    def track_exact(self, change: str, evaluator: str, name: str) -> float:
        """The aim is the rate in the problem's own units."""
        return 100 * float(np.mean([hit for hit, _ in judged(name, change, evaluator == "compiled")]))


class FalseSuccess:
    params = (list(CHANGES),)
    param_names = ("change",)

    @unit("runs")
    def track_infeasible_successes(self, change: str) -> int:
        """Over all ten problems. The aim is none."""
        return sum(false for name in PAPER[: 1 if SMALL else None] for _, false in judged(name, change, True))
