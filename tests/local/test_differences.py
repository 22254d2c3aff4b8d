"""Finite differences at bounds and beside unusable points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hyal
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.gate import Gate, Limits
from hyal._local.differences import differences
from hyal._model.variables import Variables


def measured(objective, bounds, x, central):
    problem = hyal.Problem(objective, bounds, ineq=lambda x: x[0] * x[2])
    gate = Gate(BlackBox(problem), Variables(problem), Limits(np.array(1e-6)), None)
    gate.probe(x[None])
    return differences(gate, x, gate.recall(x), np.array([0, 2]), np.ones(2), central)


@pytest.mark.parametrize(("central", "error"), [(False, 1e-6), (True, 1e-8)])
@pytest.mark.parametrize("first", [0.0, 1e-7, 0.4, 1 - 1e-7, 1.0])
def test_the_order_of_the_error_holds_at_the_bounds(first, central, error):
    x = np.array([first, 0.2, 0.7])
    jacobian = measured(lambda x: np.exp(x).sum(), [(0, 1)] * 3, x, central)
    assert_allclose(jacobian, [np.exp([first, 0.7]), [0.7, first]], atol=error, rtol=0)


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_usable_side_is_taken(side, central):
    x = np.full(3, 0.5)
    jacobian = measured(lambda x: np.nan if side * (x[2] - 0.5) > 0 else x @ x, [(0, 1)] * 3, x, central)
    assert_allclose(jacobian, [[1, 1], [0.5, 0.5]], atol=1e-5)


def test_a_step_lost_to_rounding_gives_nan():
    bounds = [(1.0, np.nextafter(1.0, 2)), (0, 1), (0, 1)]
    jacobian = measured(np.sum, bounds, np.array([1.0, 0.5, 0.5]), central=False)
    assert np.isnan(jacobian[:, 0]).all() and np.isfinite(jacobian[:, 1]).all()
