"""Problems with integers, solved whole, and by each kind of step alone."""

import ctypes
import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import hyal
from hyal._integer import highs
from hyal._search import policy

SEEDS = range(10 if os.environ.get("HYAL_TEST_FULL") else 2)
KINDS = ("tabu", "exchanges", "dives", "small_milps", "milps")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wide_integer_is_not_walked_by_ones(seed):
    problem = hyal.Problem(
        lambda x: (x[0] / 1e6 - 0.7) ** 2 + (x[1] - 0.3) ** 2,
        [(0, 1e6), (0, 1)],
        integrality=[True, False],
        compile=False,
    )
    assert abs(hyal.solve(problem, seed=seed, max_evals=3000).x[0] - 700_000) <= 10


@pytest.mark.parametrize("seed", SEEDS)
def test_ten_jobs_are_assigned_to_ten_machines(seed):
    cost = np.random.default_rng(4).integers(1, 60, 100).astype(float)
    once = LinearConstraint(np.r_[np.kron(np.eye(10), np.ones(10)), np.kron(np.ones(10), np.eye(10))], 1, 1)
    best = milp(cost, constraints=once, bounds=Bounds(0, 1), integrality=1).fun
    model = {"bounds": [(0, 1)] * 100, "constraints": once, "integrality": True}
    result = hyal.minimize(lambda x: cost @ x, **model, rng=seed, max_evals=1000)
    assert result.success and result.fun < best + 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_generators_are_switched_on_and_off(seed):
    high, low = np.tile([300, 200, 120, 80.0], 4), np.tile([120, 60, 30, 20.0], 4)
    demand, eye = np.array([260, 410, 580, 340.0]), np.eye(16)
    cost = np.r_[np.tile([18, 22, 27, 35.0], 4), np.tile([900, 500, 250, 80.0], 4)]
    model = {
        "bounds": Bounds(np.zeros(32), np.r_[high, np.ones(16)]),
        "integrality": np.repeat([0, 1], 16),
        "constraints": [
            LinearConstraint(np.c_[np.kron(np.eye(4), np.ones(4)), np.zeros((4, 16))], demand, demand),
            LinearConstraint(np.c_[eye, -eye * high], ub=0),
            LinearConstraint(np.c_[eye, -eye * low], lb=0),
        ],
    }
    best = milp(cost, **model, options={"mip_rel_gap": 0}).fun
    result = hyal.minimize(lambda x: cost @ x, **model, rng=seed, max_evals=2000)
    assert result.success and result.fun < best + 0.1


def plants(size=14, compile=True, seen=None):
    """Open four plants, which share a demand at quadratic costs. The optimum is found by listing them all."""
    rng = np.random.default_rng(1)
    fixed, rate = rng.uniform(1, 9, size), rng.uniform(0.2, 3, size)

    def cost(x):
        if seen is not None:
            seen.append(x[size:].copy())
        return rate @ x[:size] ** 2 + fixed @ x[size:]

    problem = hyal.Problem(
        cost,
        [(0, 10)] * size + [(0, 1)] * size,
        eq=lambda x: [x[:size].sum() - 10, x[size:].sum() - 4],
        ineq=lambda x: x[:size] - 10 * x[size:],
        integrality=[False] * size + [True] * size,
        compile=compile,
    )
    fours = np.array(list(itertools.combinations(range(size), 4)))
    return problem, (fixed[fours].sum(axis=1) + 100 / (1 / rate[fours]).sum(axis=1)).min()


@pytest.fixture
def only(monkeypatch):
    def only(kind, **changes):
        integers = replace(
            policy.POLICY.integers, **{other: 0 for other in KINDS if other != kind}, **changes
        )
        monkeypatch.setattr(policy, "POLICY", replace(policy.POLICY, integers=integers))

    return only


def until(problem, best):
    """A run that ends with the iteration in which it has the best value."""
    return hyal.solve(
        problem,
        seed=0,
        threads=1,
        keep_searching=True,
        max_evals=3e6,
        callback=lambda r: r.maxcv < 1e-6 and r.fun < best + 1e-6,
    )


def reached_by_an_integer_step(result, best):
    history = result.history
    reached = np.flatnonzero((history.fun <= best + 1e-6 * abs(best)) & (history.violation < 1e-6))
    return len(reached) and history.search[reached[0]] == "integer"


@pytest.mark.parametrize("kind", KINDS[1:])
def test_each_kind_of_step_opens_the_right_plants(kind, only):
    only(kind)
    problem, best = plants()
    assert reached_by_an_integer_step(until(problem, best), best)


def test_a_variable_that_only_bounds_the_objective_follows_the_binaries(only):
    only("tabu")
    size, rng = 16, np.random.default_rng(2)
    weights = np.triu(rng.normal(size=(size, size)))
    problem = hyal.Problem(
        lambda x: x[-1],
        [(0, 1)] * size + [(None, None)],
        eq=lambda x: x[:-1].sum() - 8,
        ineq=lambda x: x[:-1] @ weights @ x[:-1] - 2 * x[-1],
        integrality=[True] * size + [False],
    )
    every = np.eye(size)[list(itertools.combinations(range(size), 8))].sum(axis=1)
    best = ((every @ weights) * every).sum(axis=1).min() / 2
    assert reached_by_an_integer_step(until(problem, best), best)


def test_a_product_of_integers_is_met_exactly(only):
    """No tangent is right beyond its own point, but with one factor held the rows are linear."""
    only("milps")
    need = np.array([97.0, 61, 83])
    problem = hyal.Problem(
        lambda x: x[:2].sum(),
        [(1, 50)] * 2 + [(0, 9)] * 6,
        eq=lambda x: x[0] * x[2:5] + x[1] * x[5:] - need,
        integrality=True,
    )
    pieces = np.array(list(itertools.product(range(10), repeat=2)))
    best = min(a + b for a in range(1, 51) for b in range(1, 51) if np.isin(need, pieces @ [a, b]).all())
    result = hyal.solve(problem, seed=0, threads=1, keep_searching=True, target=best, max_evals=3e7)
    assert result.success and result.fun == best


@pytest.mark.parametrize("seed", SEEDS)
def test_a_black_box_whose_equalities_tie_continuous_variables_to_integers(seed):
    """No integer can move alone, so this needs moves that a local solve follows."""
    wanted = np.array([7.2, 31.4, 15.1, 22.7])
    problem = hyal.Problem(
        lambda x: np.sum((x[4:] ** 2 - wanted) ** 2),
        [(0, 50)] * 4 + [(0, 8)] * 4,
        eq=lambda x: x[4:] ** 2 - x[:4],
        integrality=[True] * 4 + [False] * 4,
        compile=False,
    )
    result = hyal.solve(problem, seed=seed, max_evals=15_000, keep_searching=True, target=0.3001)
    assert result.success and (result.x[:4] == wanted.round()).all()


def test_a_black_box_is_never_called_off_an_integer():
    seen = []
    problem, best = plants(7, compile=False, seen=seen)
    result = hyal.solve(problem, seed=0, max_evals=8000)
    assert result.success and result.fun == pytest.approx(best)
    assert "integer" in result.history.search and set(np.unique(seen)) == {0, 1}


def test_one_seed_gives_the_same_bits_on_any_threads():
    first, second = (hyal.solve(plants()[0], seed=3, threads=threads, max_evals=30_000) for threads in (1, 2))
    assert (first.history.search == "integer").sum() > 3
    assert first.nfev == second.nfev and first.history.x.tobytes() == second.history.x.tobytes()


def test_a_relaxed_point_is_never_the_answer():
    problem = hyal.Problem(lambda x: x @ x, [(0, 5)] * 2, eq=lambda x: 2 * x.sum() - 5, integrality=True)
    result = hyal.solve(problem, seed=0, threads=1)
    assert result.status is hyal.Status.INFEASIBLE and result.maxcv == 1


@pytest.mark.skipif(os.name == "nt", reason="it writes through the C library")
def test_only_the_stray_line_of_highs_is_kept_from_standard_output(capfd):
    with highs._without_stray_lines():
        ctypes.CDLL(None).puts(b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();")
        os.write(1, b"another thread's line\n")
    assert capfd.readouterr().out == "another thread's line\n"
