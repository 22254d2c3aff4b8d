"""Small models of the kinds that simulators and fits produce."""

import os

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import NonlinearConstraint, linprog, minimize

import hyal

ten_seeds = pytest.mark.parametrize("seed", range(10))
IS_FULL = os.environ.get("HYAL_TEST_FULL") == "1"
slow = pytest.mark.parametrize("seed", range(10 if IS_FULL else 1))


@ten_seeds
def test_huge_value_on_failure(seed):
    """A constraint returns 1e10 where the simulation fails."""
    problem = hyal.Problem(
        lambda x: x[1] - x[0],
        [(0, 2), (0, 1)],
        ineq=lambda x: 1e10 if x[0] > 1 else 0.8 - x[1],
        compile=False,
    )
    result = hyal.solve(problem, seed=seed, max_evals=3000)
    assert result.maxcv <= 1e-6 and abs(result.fun + 0.2) < 1e-3, result


@ten_seeds
def test_printed_outputs(seed):
    """Outputs of six digits make every short difference zero."""

    def simulate(x):
        return float(f"{x[0] + 9 * x[1]:.6g}"), None, [float(f"{1 / (x[0] * x[1]):.6g}") - 1]

    result = hyal.solve(hyal.Problem.from_simulation(simulate, [(0.1, 9)] * 2), seed=seed, max_evals=300)
    assert result.success and abs(result.fun - 6) < 1e-3, result


@pytest.mark.parametrize("seed", range(3))
def test_trust_region_on_exact_outputs(seed):
    """Its last step is zero, and must have multipliers all the same."""
    problem = hyal.Problem(lambda x: x[0] + 9 * x[1], [(0.1, 9)] * 2, ineq=lambda x: 1 / (x[0] * x[1]) - 1)
    result = hyal.solve(problem, local="trust_region", seed=seed)
    assert result.success and result.fun == pytest.approx(6), result
    assert result.ineq_multipliers == pytest.approx([3], rel=1e-3)


@ten_seeds
def test_overflow_in_a_slope(seed):
    """A slope overflows at the start."""
    problem = hyal.Problem(
        lambda x: x @ x,
        [(-1000, 1000)] * 3,
        ineq=lambda x: [np.exp(x[0]) - 2, x[1] + x[2] - 1],
        x0=[705, 1, 1],
        compile=False,
    )
    with np.errstate(all="ignore"):
        result = hyal.solve(problem, seed=seed)
    assert result.success and result.fun < 1e-8, result


@slow
def test_tiny_parameter(seed):
    """A spectral line in metres, with no bounds."""
    wavelength = np.linspace(4.8e-7, 4.92e-7, 120)

    def model(p):
        return 1 - p[0] * np.exp(-0.5 * ((wavelength - p[1]) / p[2]) ** 2)

    data = model([0.6, 4.861e-7, 4e-10])
    result = hyal.minimize(lambda p: np.sum((model(p) - data) ** 2), [0.5, 4.863e-7, 5e-10], rng=seed)
    assert result.success and result.fun < 1e-6, result


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the model's own overflows
@slow
def test_false_convergence(seed):
    """A solar module's current and voltage: the parameters lie many decades apart."""
    junction = np.linspace(0, 46, 40)
    current = 9 - 3e-10 * np.expm1(junction / 1.9) - junction / 400
    voltage = junction - 0.3 * current

    def misfit(p):
        v = voltage + current * p[2]
        return np.sum((p[0] - p[1] * np.expm1(v / p[4]) - v / p[3] - current) ** 2)

    assert misfit([9, 3e-10, 0.3, 400, 1.9]) < 1e-20
    result = hyal.minimize(misfit, [8.8, 1e-9, 0.2, 300, 2], bounds=[(0, None)] * 5, rng=seed)
    assert result.success and result.fun < 1e-6, result


@slow
def test_offset_parameter(seed):
    """A peak in Unix time, with no bounds."""
    time = 1.7e9 + np.arange(0, 600, 3.0)

    def model(p):
        return p[0] * np.exp(-0.5 * ((time - p[1]) / p[2]) ** 2)

    data = model([5, 1.7e9 + 280, 30])
    result = hyal.minimize(lambda p: np.sum((model(p) - data) ** 2), [4, 1.7e9 + 260, 40], rng=seed)
    assert result.success and result.fun < 1e-5, result


@slow
def test_symmetric_optima(seed):
    """Seven points spread in a square: each optimum has mirror images."""
    n = 7
    i, j = np.triu_indices(n, 1)
    apart = {"type": "ineq", "fun": lambda z: np.hypot(z[i] - z[j], z[n + i] - z[n + j]) - z[-1]}
    result = hyal.minimize(lambda z: -z[-1], bounds=[(0, 1)] * (2 * n + 1), constraints=apart, rng=seed)
    assert abs(result.fun + 4 - 2 * 3**0.5) < 1e-5, result
    assert result.success, result


def test_integrator_in_equality():
    """A pendulum: an adaptive ODE solver inside an equality. A run takes thousands of solves, so one seed."""
    knots = np.linspace(0, 2, 4)

    def miss(u):
        swing = solve_ivp(lambda t, y: [y[1], np.interp(t, knots, u) - np.sin(y[0])], (0, 2), [0, 0])
        return swing.y[:, -1] - [1, 0]

    model = {"x0": np.zeros(4), "bounds": [(-5, 5)] * 4, "constraints": {"type": "eq", "fun": miss}}
    reference = minimize(lambda u: u @ u, **model, method="SLSQP")
    assert reference.success
    result = hyal.minimize(lambda u: u @ u, **model, rng=2, max_evals=11_200)
    assert result.success and result.fun < 1.02 * reference.fun, result
    assert result.status is hyal.Status.CONVERGED, result


@slow
def test_convex_with_kinks(seed):
    """A battery's day: a convex problem with a kink in every variable."""
    hours = np.arange(24)
    price = 60 + 30 * np.sin(2 * np.pi * hours / 24 - 2) + np.random.default_rng(2).normal(0, 8, 24)
    stored = np.kron([0.95, -1 / 0.95], np.tri(24))
    best = linprog(np.r_[price, -price], np.r_[stored, -stored], np.full(48, 2), bounds=(0, 1)).fun
    charge = NonlinearConstraint(lambda p: np.cumsum(np.where(p > 0, 0.95 * p, p / 0.95)), -2, 2)
    result = hyal.minimize(
        lambda p: price @ p,
        np.zeros(24),
        bounds=[(-1, 1)] * 24,
        constraints=charge,
        rng=seed,
        max_evals=55_000,
    )  # SLSQP takes 1,080 calls
    assert result.fun < best + 1e-4 * abs(best), (best, result)
    assert result.status is hyal.Status.CONVERGED, result


@ten_seeds
def test_single_precision(seed):
    """float32 inside the functions: the equality can only be met to its last digit."""
    cost, share = np.linspace(1, 3, 6, dtype="f"), np.linspace(0.8, 0.97, 6, dtype="f")
    balance = {"type": "eq", "fun": lambda x: float(share @ x.astype("f")) - 731.3}
    result = hyal.minimize(
        lambda x: cost @ x.astype("f") ** 2,
        np.full(6, 100.0),
        bounds=[(0, 500)] * 6,
        constraints=balance,
        rng=seed,
    )
    assert abs(result.fun * np.sum(share**2 / cost) / 731.3**2 - 1) < 1e-4 and result.maxcv < 3e-4, result
    assert result.success, result
