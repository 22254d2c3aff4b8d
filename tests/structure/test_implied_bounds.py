"""Solves of compiled problems whose variables have open bounds."""

import numpy as np
import pytest

import hyal


def test_open_variables_are_searched_where_the_constraints_put_them():
    """Every point with no start is drawn within a few units of 0, where the constraints hold none."""
    centre = np.array([3000.0, -500.0])
    problem = hyal.Problem(
        lambda x: np.sum((x - centre - 7) ** 2 / 50 - 4 * np.cos(x - centre - 7)),
        [(None, None)] * 2,
        ineq=lambda x: np.sum((x - centre) ** 2) - 900,
        compile=True,
    )
    result = hyal.solve(problem, seed=0, threads=1, local="none", max_evals=20_000)
    assert result.x == pytest.approx(centre + 7, abs=0.1)
    assert (np.abs(result.history.x - centre) < 30.001).all()


def test_a_cusp_on_a_bound_does_not_tighten_the_tolerances():
    """The cost of an area is its 0.6th power, and the best design leaves most areas at 0."""
    size = 60
    rates = np.linspace(1, 3, size)
    problem = hyal.Problem(
        lambda x: 150 * np.sum(x[:size] ** 0.6) + 1e4,
        [(0, None)] * (2 * size),
        eq=lambda x: np.append(x[size:] - rates * x[:size], x[size:].sum() - 500),
        x0=np.full(2 * size, 400.0),
        compile=True,
    )
    result = hyal.solve(problem, seed=0, threads=1, max_evals=3000)
    assert result.maxcv < 1e-6 and result.feasibility_tol.min() > 1e-9
