"""The optimal control problem of Printzios and Chatzilygeroudis, for any number of nodes.

With K nodes the variables are [x_1, v_1, ..., x_(K-1), v_(K-1), u_0, ..., u_(K-1)]: positions, speeds
and forces on a unit mass. The state s_k = [x_k, v_k] starts at START and ends at TARGET.
"""

import functools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hyal._arrays import Floats
from hyal._model.inputs import MAX_VARIABLES
from hyal._model.problem import KnownOptimum, Problem
from hyal._registry.settings import as_count, as_number

START = np.array([0.0, 0.0])
TARGET = np.array([1.0, 2.0])
DURATION = 0.05 * 21
FORCE_WEIGHT = 0.1
LIMIT = 10.0


def double_integrator(nodes: int = 21, dt: float | None = None) -> Problem:
    """Push a mass to a target state: 3 * nodes - 2 variables, with dt = 1.05 / nodes unless given."""
    nodes = as_count("nodes", nodes, 2, (MAX_VARIABLES + 2) // 3)
    step = DURATION / nodes if dt is None else as_number("dt", dt, 1e-9, 1e3)
    states = 2 * (nodes - 1)
    goal, weights, first_cost = _cost(nodes)
    # Where [v_k, u_k] lie in [START, x].
    rates = np.column_stack([2 * np.arange(nodes) + 1, 2 + states + np.arange(nodes)]).ravel()

    def objective(x: Floats) -> Any:
        return 0.5 * (weights @ (x - goal) ** 2) + first_cost

    def dynamics(x: Floats) -> Floats:
        """s_k + dt * [v_k, u_k] - s_(k+1), in the order of k."""
        known = np.concatenate([START, x])
        return known[: states + 2] + step * known[rates] - np.concatenate([x[:states], TARGET])

    answer = _solve_kkt(nodes, step)
    return Problem(
        objective,
        [(-LIMIT, LIMIT)] * goal.size,
        eq=dynamics,
        name="double_integrator",
        optimum=None if answer is None else KnownOptimum(objective(answer[0]), *answer, []),
    )


def _cost(nodes: int) -> tuple[Floats, Floats, float]:
    """The terms of f = weights @ (x - goal)^2 / 2 + the cost of the first state."""
    goal = np.concatenate([np.tile(TARGET, nodes - 1), np.zeros(nodes)])
    weights = np.concatenate([np.ones(2 * (nodes - 1)), np.full(nodes, FORCE_WEIGHT)])
    return goal, weights, 0.5 * float(np.sum((START - TARGET) ** 2))


@functools.lru_cache(maxsize=8)
def _solve_kkt(nodes: int, step: float) -> tuple[Floats, Floats] | None:
    """The optimum and multipliers of the problem without bounds, or None if it breaks one."""
    goal, weights, _ = _cost(nodes)
    advance = np.array([[1.0, step], [0.0, 1.0]])
    by_states = sparse.kron(sparse.eye(nodes, nodes - 1, -1), advance) - sparse.eye(2 * nodes, 2 * nodes - 2)
    jacobian = sparse.hstack([by_states, sparse.kron(sparse.eye(nodes), [[0.0], [step]])])
    system = sparse.bmat([[sparse.diags(weights), jacobian.T], [jacobian, None]], format="csc")
    right = np.concatenate([weights * goal, -advance @ START, np.zeros(2 * nodes - 4), TARGET])
    x, multipliers = np.split(spsolve(system, right), [goal.size])
    return (x, multipliers) if np.abs(x).max() < LIMIT else None
