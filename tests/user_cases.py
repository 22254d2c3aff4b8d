"""Small inputs of the kinds that break other constrained solvers, each with its right answer.

Call: hyal.minimize(fun, x0, bounds=bounds, constraints=constraints, **kwargs).

Each function in CASES returns a fresh dict(fun, x0, bounds, constraints, kwargs, expect).
SciPy conventions: a dict 'ineq' means fun(x) >= 0; vectorized x has shape (N, S).
kwargs use differential_evolution's names, plus `maxfev` (which SciPy's DE lacks).

expect holds fun / x / success, or raises (lower-case text the message should hold), and sometimes:
  multipliers  in SLSQP's order and sign (grad f = sum m_i grad c_i, equalities first)
  maxcv        the smallest largest-violation any point can reach (infeasible problems)
  check        callable(result) -> bool, to call after one run
  interrupted  a KeyboardInterrupt comes out; the other expectations apply to its .result
  repeatable   two runs must give bit-identical x
"""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

INF = np.inf
CASES = []


def case(build):
    CASES.append(build)
    return build


def _inputs(f, x0, bounds, constraints, kwargs=None, /, **expect):
    return dict(fun=f, x0=x0, bounds=bounds, constraints=constraints, kwargs=kwargs or {}, expect=expect)


@case
def linear_equality():
    """Equality never satisfied: random points miss a hyperplane."""
    t = np.array([0.9, 0.6, 0.4, -0.4])
    return _inputs(
        lambda x: np.sum((x - t) ** 2),
        None,
        [(0, 1)] * 4,
        LinearConstraint(np.ones(4), 1, 1),
        fun=0.43,
        x=[0.6, 0.3, 0.1, 0],
        success=True,
    )


@case
def equality_and_inequality():
    """Equality unmet by a global Augmented Lagrangian; multipliers wanted."""
    cons = [{"type": "eq", "fun": lambda x: x @ x - 9}, {"type": "ineq", "fun": lambda x: x[2] - 1}]
    return _inputs(
        lambda x: x.sum(),
        [1, 0, 2],
        [(-4, 4)] * 3,
        cons,
        fun=-3.0,
        x=[-2, -2, 1],
        success=True,
        multipliers=[-0.25, 1.5],
    )


@case
def disjoint_discs():
    """Infeasible problem: must fail, and still return the least violating point."""
    g = lambda x: [(x[0] - 2) ** 2 + x[1] ** 2, (x[0] + 2) ** 2 + x[1] ** 2]
    return _inputs(
        lambda x: x[1], [1, 1], [(-4, 4)] * 2, NonlinearConstraint(g, -INF, 1), success=False, maxcv=3.0
    )


@case
def reported_value_is_the_objective():
    """Wrong point returned: best merit value instead of best feasible objective."""
    f = lambda x: -30 * x[0] - 40 * x[1]
    return _inputs(
        f,
        None,
        [(-9, 9)] * 2,
        NonlinearConstraint(lambda x: x @ x, -INF, 1),
        fun=-50.0,
        x=[0.6, 0.8],
        success=True,
        check=lambda r: r.fun == f(r.x),
    )


@case
def huge_constraint_scale():
    """Bad scaling: an equality in units 1e7 times too large."""
    con = {"type": "eq", "fun": lambda x: 1e7 * (x[0] * x[1] - 4)}
    return _inputs(lambda x: x[0] + 4 * x[1], [1, 1], [(0.1, 10)] * 2, con, fun=8.0, x=[4, 1], success=True)


@case
def tiny_constraint_scale():
    """Bad scaling: a constraint so small that an absolute tolerance passes the whole box."""
    con = {"type": "ineq", "fun": lambda x: 1e-10 * (x[0] + x[1] - 2)}
    return _inputs(lambda x: x @ x, [3, 3], [(-5, 5)] * 2, con, fun=2.0, x=[1, 1], success=True)


@case
def more_equalities_than_variables():
    """Redundant equalities: three consistent ones in two variables."""
    h = lambda x: [x[0] + x[1] - 3, x[0] - x[1] - 1, x[0] * x[1] - 2]
    return _inputs(
        lambda x: x[0] ** 2 + x[1],
        [0, 0],
        [(-5, 5)] * 2,
        {"type": "eq", "fun": h},
        fun=5.0,
        x=[2, 1],
        success=True,
    )


@case
def nan_objective():
    """NaN from the objective over much of the box, x0 included."""
    f = lambda x: np.sum(x - np.log(x)) if x.min() > 0 else np.nan
    return _inputs(
        f,
        [-1, 5.5],
        [(-6, 6)] * 2,
        LinearConstraint([1, 1], lb=4),
        fun=4 - 2 * math.log(2),
        x=[2, 2],
        success=True,
    )


@case
def nan_constraint():
    """NaN from a constraint must count as violated, not as satisfied."""
    g = lambda x: np.log(x).sum() if x.min() > 0 else np.nan
    return _inputs(
        lambda x: x.sum(),
        [2, 2],
        [(-3, 3)] * 2,
        NonlinearConstraint(g, 0, INF),
        fun=2.0,
        x=[1, 1],
        success=True,
    )


@case
def nan_everywhere():
    """NaN at every point: must stop and must not claim success."""
    return _inputs(lambda x: np.nan, None, [(0, 1)] * 2, LinearConstraint([1, 1], ub=1), success=False)


@case
def exception_in_objective():
    """The user's own exception must come out unmasked."""

    def f(x):
        raise ValueError("mesh failed to build")

    return _inputs(f, None, [(0, 1)] * 2, LinearConstraint([1, 1], ub=2), raises="mesh failed to build")


@case
def fixed_variable():
    """Fixed variable (lb == ub) must reach the function exactly."""

    def f(x):
        assert x[1] == 0.3, "fixed variable moved"
        return x @ x

    return _inputs(
        f,
        [0, 0.3, 0],
        [(-2, 2), (0.3, 0.3), (-2, 2)],
        LinearConstraint([1, 1, 1], 1.3, 1.3),
        fun=0.59,
        x=[0.5, 0.3, 0.5],
        success=True,
    )


@case
def open_bounds():
    """None and infinite bounds, with the optimum far from x0."""
    return _inputs(
        lambda x: (x[0] - 250) ** 2 + (x[1] + 40) ** 2,
        [1, 1],
        [(0, None), (-INF, INF)],
        LinearConstraint([1, 1], 200, 200),
        fun=50.0,
        x=[245, -45],
        success=True,
    )


@case
def reversed_bounds():
    """Bad input: lower bound above upper bound."""
    return _inputs(lambda x: x @ x, None, [(0, 1), (3, -3)], (), raises="bound")


@case
def x0_outside_bounds():
    """x0 outside the bounds, and better than any point inside."""
    return _inputs(
        lambda x: np.sum((x - 7) ** 2),
        [7, 7],
        [(0, 4), (0, 4)],
        LinearConstraint([1, 1], ub=6),
        fun=32.0,
        x=[3, 3],
        success=True,
    )


@case
def undefined_outside_bounds():
    """Evaluation outside the bounds: both functions raise even one ulp outside."""
    f = lambda x: x[0] + math.sqrt(x[0] - 0.1) ** 3 + (x[1] - 2) ** 2
    g = lambda x: x[1] - math.sqrt(0.7 - x[1]) ** 3 - x[0]
    return _inputs(
        f, [0.3, 0.6], [(0.1, 0.7)] * 2, NonlinearConstraint(g, 0, INF), fun=1.79, x=[0.1, 0.7], success=True
    )


@case
def integer_with_equality():
    """Integrality lost in the constraint wrapper or in the polish."""

    def f(x):
        assert x[0] == round(x[0]), "integer variable is fractional"
        return (x[0] - 2.6) ** 2 + (x[1] - 1) ** 2

    return _inputs(
        f,
        None,
        [(0, 9), (-5, 5)],
        LinearConstraint([1, 1], 4.5, 4.5),
        dict(integrality=[True, False]),
        fun=0.41,
        x=[3, 1.5],
        success=True,
    )


@case
def vectorized_square():
    """Vectorized shapes: (N, S) in, (M, S) out, with M == N to hide a transpose."""
    con = NonlinearConstraint(lambda x: np.array([x[0] + x[1], x[0] - x[1]]), [4, 2], INF)
    return _inputs(
        lambda x: np.sum(x**2, axis=0),
        None,
        [(-5, 5)] * 2,
        con,
        dict(vectorized=True),
        fun=10.0,
        x=[3, 1],
        success=True,
    )


@case
def vectorized_wrong_shape():
    """Vectorized objective sums over the wrong axis."""
    return _inputs(
        lambda x: np.sum(x**2, axis=-1), None, [(-1, 1)] * 3, (), dict(vectorized=True), raises="shape"
    )


@case
def sparse_matrix_and_bounds_constraint():
    """Constraint forms: several sparse rows, and a Bounds object used as a constraint."""
    cons = [
        LinearConstraint(csr_array([[1.0, 1, 0], [0, 1, -1]]), [2, -INF], [2, 5]),
        Bounds([-INF, -INF, 2], INF),
    ]
    return _inputs(lambda x: x @ x, None, Bounds([-4] * 3, [4] * 3), cons, fun=6.0, x=[1, 1, 2], success=True)


@case
def separate_args_and_vector_dict():
    """Constraint forms: a vector dict constraint whose args differ from the objective's."""
    con = {"type": "ineq", "fun": lambda x, a, b: [x[0] - a, x[1] - b], "args": (1, 2)}
    return _inputs(
        lambda x, w: w * (x @ x),
        [3, 3],
        [(-5, 5)] * 2,
        con,
        dict(args=(2,)),
        fun=10.0,
        x=[1, 2],
        success=True,
        multipliers=[4.0, 8.0],
    )


@case
def lambda_with_workers():
    """Pickling: closures sent to worker processes."""
    c = np.array([1.0, 3.0])
    return _inputs(
        lambda x: np.sum((x - c) ** 2),
        None,
        [(-5, 5)] * 2,
        NonlinearConstraint(lambda x: x.sum(), -INF, 2),
        dict(workers=2),
        fun=2.0,
        x=[0, 2],
        success=True,
    )


@case
def seed_with_tied_violations():
    """Seeds: tied violations, and an objective that disturbs NumPy's global generator."""

    def f(x):
        np.random.random()
        return x @ x

    con = NonlinearConstraint(lambda x: min(3 - x[0], 0.5), -INF, 0)
    return _inputs(f, None, [(-5, 5)] * 2, con, dict(rng=7), fun=9.0, x=[3, 0], success=True, repeatable=True)


@case
def shared_simulation():
    """One costly simulation feeds f and g: a last-point cache must be enough."""
    runs = []

    def sim(x):
        if not runs or runs[-1] != tuple(x):
            runs.append(tuple(x))
        return x[0] + 9 * x[1], x[0] * x[1]

    return _inputs(
        lambda x: sim(x)[0],
        None,
        [(0.1, 9)] * 2,
        NonlinearConstraint(lambda x: sim(x)[1], 1, INF),
        fun=6.0,
        x=[3, 1 / 3],
        success=True,
        check=lambda r: len(runs) <= r.nfev + 2,
    )


@case
def hard_evaluation_budget():
    """Budget exceeded: maxfev must cover the polish and a partial generation."""
    calls = []

    def f(x):
        calls.append(1)
        return np.sum(x**2 - 10 * np.cos(7 * x))

    return _inputs(
        f,
        None,
        [(-5, 5)] * 12,
        NonlinearConstraint(lambda x: x @ x, 20, 20),
        dict(maxfev=137),
        success=False,
        check=lambda r: r.nfev == len(calls) <= 137,
    )


@case
def callback_stops():
    """Callback asks to stop: return the best point so far and do not call it again."""
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.fun)
        raise StopIteration

    return _inputs(
        lambda x: x @ x,
        None,
        [(-5, 5)] * 4,
        LinearConstraint(np.ones(4), lb=1),
        dict(callback=stop),
        success=False,
        check=lambda r: len(seen) == 1 and np.isfinite(r.fun),
    )


@case
def ctrl_c():
    """Ctrl-C during the run: the best point so far must not be lost."""
    calls = []

    def f(x):
        calls.append(1)
        if len(calls) == 90:
            raise KeyboardInterrupt
        return np.sum(x**2 - np.cos(9 * x))

    return _inputs(
        f,
        None,
        [(-5, 5)] * 6,
        LinearConstraint(np.ones(6), lb=1),
        interrupted=True,
        success=False,
        check=lambda r: np.isfinite(r.fun),
    )


@case
def functions_mutate_x():
    """Mutation: objective and constraint both overwrite the x they are given."""

    def f(x):
        x -= 2
        return x @ x

    def g(x):
        x *= 3
        return x.sum()

    return _inputs(f, [0, 0], [(-5, 5)] * 2, NonlinearConstraint(g, -INF, 6), fun=2.0, x=[1, 1], success=True)
