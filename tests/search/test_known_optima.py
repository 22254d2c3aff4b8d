"""The default configuration on problems whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import linprog

import hyal

TEN = (
    "rosenbrock2d",
    "quadratic",
    "power_terms",
    "linear_polynomial",
    "mishra_bird",
    "gomez_levy",
    "drop_wave",
    "egg_holder",
    "griewank2d",
    "double_integrator",
)


@pytest.mark.parametrize("name", TEN)
def test_the_papers_ten(name):
    problem = hyal.make("problem", name)
    result, known = hyal.solve(problem, seed=1), problem.optimum
    assert (result.success, result.status, result.evaluator) == (True, hyal.Status.CONVERGED, "compiled")
    assert result.fun == pytest.approx(known.fun, rel=1e-6, abs=1e-6)
    assert result.maxcv <= 1e-6
    assert result.kkt.stationarity <= 1e-4
    for kind in ("eq_multipliers", "ineq_multipliers"):
        if result[kind].size:
            unique = ~np.isnan(getattr(known, kind))
            assert result[kind][unique] == pytest.approx(getattr(known, kind)[unique], abs=1e-4)
    if name == "quadratic":
        assert result.ineq_multipliers[[2, 4]] == pytest.approx([38, 112], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("drop_wave", {"inner": "pso", "local": "none"}), ("rosenbrock2d", {"inner": "cem"})],
)
def test_a_small_valley_is_seldom_missed_with_one_inner_search(name, settings):
    problem = hyal.make("problem", name)
    values = [hyal.solve(problem, seed=seed, threads=1, **settings).fun for seed in range(160)]
    # Up to 2 runs in 100 miss, and which ones depends on the processor.
    assert sum(value > problem.optimum.fun + 1e-3 for value in values) <= 8


@pytest.mark.parametrize("name", ["g01", "g05", "g06", "g08", "g10", "g13", "g24"])
def test_cec_2006(name):
    problem = hyal.make("problem", name)
    result = hyal.solve(problem, seed=1, max_evals=500_000, target=problem.optimum.fun + 1e-4)
    assert result.status is hyal.Status.TARGET_REACHED
    assert result.maxcv <= 1e-6


@pytest.mark.parametrize(
    "landscape", ["rastrigin", "ackley", "griewank", "ellipsoid", "max_norm", "staircase"]
)
def test_planted(landscape):
    problem = hyal.make("problem", "planted", landscape=landscape, variables=5)
    result = hyal.solve(problem, seed=1, max_evals=2_000_000, target=1e-4, keep_searching=True)
    assert result.status is hyal.Status.TARGET_REACHED
    assert result.maxcv <= 1e-6


@pytest.mark.parametrize("compile", [True, False])
def test_a_knapsack(compile):
    rng = np.random.default_rng(0)
    values, weights, capacity = rng.integers(10, 100, 12), rng.integers(10, 60, 12), 170
    most = np.zeros(capacity + 1)
    for value, weight in zip(values, weights, strict=True):
        most[weight:] = np.maximum(most[weight:], most[:-weight] + value)
    options = {"integrality": [True] * 12, "maximize": True, "compile": compile}
    problem = hyal.Problem(
        lambda x: values @ x, [(0, 1)] * 12, ineq=lambda x: weights @ x - capacity, **options
    )
    result = hyal.solve(problem, seed=0)
    assert (result.success, result.fun) == (True, most[-1])


def test_haverlys_pooling_problem():
    def cost(x):
        a, b, pool_x, pool_y, direct_x, direct_y, _ = x
        return 6 * a + 16 * b + direct_x - 5 * direct_y - 9 * pool_x - 15 * pool_y

    def balances(x):
        return [x[0] + x[1] - x[2] - x[3], 3 * x[0] + x[1] - x[6] * (x[2] + x[3])]

    def limits(x):
        made, sulphur = x[2:4] + x[4:6], x[6] * x[2:4] + 2 * x[4:6]
        return np.concatenate([sulphur - np.array([2.5, 1.5]) * made, made - np.array([100, 200])])

    result = hyal.solve(hyal.Problem(cost, [(0, 300)] * 6 + [(1, 3)], eq=balances, ineq=limits), seed=0)
    assert result.success
    assert result.fun == pytest.approx(-400, rel=1e-6)


def test_a_minimax_fit_ends_on_its_kink():
    times = np.linspace(-1, 1, 21)
    basis, data, ones = np.vander(times, 3), np.exp(times), np.ones((21, 1))
    rows = np.block([[basis, -ones], [-basis, -ones]])
    least = linprog([0, 0, 0, 1], rows, np.concatenate([data, -data]), bounds=(None, None)).fun
    result = hyal.solve(hyal.Problem(lambda x: np.max(abs(basis @ x - data)), [(-10, 10)] * 3), seed=0)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-6)


def test_schwefel():
    problem = hyal.Problem(lambda x: -np.sum(x * np.sin(np.sqrt(abs(x)))), [(-500, 500)] * 5)
    assert hyal.solve(problem, seed=0).x == pytest.approx([420.968746] * 5, abs=1e-3)


def test_a_black_box_converges_where_two_constraints_touch():
    def discs(x):
        return [(x[0] - centre) ** 2 + (x[1] - 1) ** 2 - 1 for centre in (0, 2)]

    result = hyal.solve(hyal.Problem(np.sum, [(-3, 3)] * 2, ineq=discs, compile=False), seed=0)
    assert result.success and result.fun == pytest.approx(2, abs=1e-5)
