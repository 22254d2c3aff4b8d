"""The QP solver, against SciPy's linear programming and least squares on random problems."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.optimize import linprog, nnls

from hyal._kernels.kkt import signed_multipliers
from hyal._kernels.qp import solve_qp

KINDS = ["plain", "degenerate", "rank-deficient", "infeasible", "nearly linear"]


def random_qp(kind, rng):
    n = int(rng.integers(1, 12))
    n_eq, n_ineq = int(rng.integers(0, n)), int(rng.integers(0, 3 * n))
    root = rng.normal(size=(n, n))
    hessian = (root @ root.T + 0.1 * np.eye(n)) * (1e-7 if kind == "nearly linear" else 1)
    normals = rng.normal(size=(n_eq + n_ineq, n)) * (rng.random((n_eq + n_ineq, n)) < 0.7)
    if kind == "rank-deficient":  # more equalities than variables, and each inequality twice
        equalities = rng.normal(size=(n + 3, n_eq)) @ normals[:n_eq]
        normals, n_eq = np.vstack([equalities, normals[n_eq:], normals[n_eq:]]), n + 3
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-9)[:, None]
    inside = rng.normal(size=n)
    touching = 0.7 if kind == "degenerate" else 0.0

    def room(size):
        return rng.random(size) * (rng.random(size) >= touching)

    offsets = -normals @ inside
    offsets[n_eq:] -= room(len(normals) - n_eq)
    if kind == "infeasible":
        offsets += rng.random(len(offsets))
    lower = np.where(rng.random(n) < 0.8, inside - room(n), -np.inf)
    upper = np.where(rng.random(n) < 0.8, inside + room(n), np.inf)
    if kind == "nearly linear":
        lower, upper = np.maximum(lower, -10), np.minimum(upper, 10)
    return hessian, 3 * rng.normal(size=n), normals, offsets, n_eq, lower, upper


def is_feasible(_hessian, gradient, normals, offsets, n_eq, lower, upper):
    rows = normals[n_eq:], -offsets[n_eq:], normals[:n_eq], -offsets[:n_eq]
    return linprog(0 * gradient, *rows, bounds=np.column_stack([lower, upper])).status == 0


def least_distance_solution(hessian, gradient, normals, offsets, n_eq, lower, upper):
    """By Lawson and Hanson's reduction to nonnegative least squares, with a little room in each row."""
    axes = np.eye(len(gradient))
    rows = np.vstack([normals, -normals[:n_eq], -axes, axes])
    values = np.concatenate([offsets, -offsets[:n_eq], lower, -upper]) - 1e-10
    rows, values = rows[np.isfinite(values)], values[np.isfinite(values)]
    factor, free = np.linalg.cholesky(hessian), -np.linalg.solve(hessian, gradient)
    if not len(rows):
        return free
    matrix = np.vstack([-solve_triangular(factor, rows.T, lower=True), rows @ free + values])
    last = np.eye(len(matrix))[-1]
    residual = matrix @ nnls(matrix, last, maxiter=10_000)[0] - last
    return free + solve_triangular(factor.T, -residual[:-1] / residual[-1])


def assert_optimal(problem, cap, step, multipliers):
    """The KKT conditions, which prove a convex problem solved."""
    hessian, gradient, normals, offsets, n_eq, lower, upper = problem
    rows, (below, above) = multipliers[: len(offsets)], multipliers[len(offsets) :].reshape(-1, 2).T
    slight = 1e-8 * (1 + np.abs(multipliers).max())
    assert np.abs(hessian @ step + gradient + rows @ normals - below + above).max() < slight
    assert ((lower <= step) & (step <= upper)).all()
    assert min(below.min(), above.min(), rows[n_eq:].min(initial=0)) > -slight
    assert np.abs(rows).max(initial=0) <= cap + slight
    assert (step == lower)[below > slight].all()
    assert (step == upper)[above > slight].all()
    values, least = normals @ step + offsets, np.where(np.arange(len(rows)) < n_eq, -cap, 0)
    assert (rows[values > 1e-8] == cap).all()
    assert (rows == least)[values < -1e-8].all()


@pytest.mark.parametrize("kind", KINDS)
def test_hard_constraints(kind):
    rng, verdicts = np.random.default_rng(1), set()
    for _ in range(150):
        problem = random_qp(kind, rng)
        found = solve_qp(*problem, np.inf)
        verdicts.add(found is None)
        assert (found is not None) == (kind != "infeasible" or is_feasible(*problem))
        if found is not None:
            assert_optimal(problem, np.inf, *found)
            if kind in ("plain", "rank-deficient"):
                assert found[0] == pytest.approx(least_distance_solution(*problem), abs=1e-5)
    assert verdicts == {False, kind == "infeasible"}


@pytest.mark.parametrize("cap", [0.5, 1e4])
@pytest.mark.parametrize("kind", KINDS)
def test_elastic_constraints_from_any_start(kind, cap):
    rng = np.random.default_rng(2)
    for _ in range(150):
        problem = random_qp(kind, rng)
        step, multipliers = solve_qp(*problem, cap)
        assert_optimal(problem, cap, step, multipliers)
        for guess in (multipliers != 0, rng.random(len(multipliers)) < 0.4):
            warm = solve_qp(*problem, cap, np.flatnonzero(guess))
            assert_optimal(problem, cap, *warm)
            assert warm[0] == pytest.approx(step, abs=1e-3 if kind == "nearly linear" else 1e-7)


def test_an_indefinite_matrix_is_refused():
    none, open_side = np.zeros(0), np.full(2, np.inf)
    assert solve_qp(np.diag([1.0, -1]), np.ones(2), none, none, 0, -open_side, open_side, np.inf) is None


@pytest.mark.parametrize("kind", ["plain", "rank-deficient"])
def test_signed_multipliers_leave_the_least_residual(kind):
    rng = np.random.default_rng(3)
    for _ in range(60):
        _, gradient, normals, _, n_eq, _, _ = random_qp(kind, rng)
        normals, axes = normals[: n_eq + 3], np.eye(len(gradient))
        at_lower, at_upper = rng.random((2, len(gradient))) < 0.2
        weights, residual = signed_multipliers(gradient, normals, n_eq, at_lower, at_upper)
        columns = np.vstack([normals, -normals[:n_eq], -axes[at_lower], axes[at_upper], 0 * gradient]).T
        best = (
            columns
            @ nnls(
                np.vstack([columns, 1e-6 * np.eye(columns.shape[1])]), np.append(-gradient, 0 * columns[0])
            )[0]
        )
        assert (weights[n_eq:] >= 0).all()
        assert residual == pytest.approx(gradient + best, abs=1e-4)
        inside = ~(at_lower | at_upper)
        assert residual[inside] == pytest.approx((gradient + weights @ normals)[inside], abs=1e-9)
