"""The measures of noise and of sizes, the regression models, and huge values that stand for failure."""

import numpy as np
import pytest
from local_views import Harness
from numpy.testing import assert_allclose

import hyal
from hyal._evaluation.scales import failure_values
from hyal._evaluation.steps import drive
from hyal._local.local_problem import LocalProblem
from hyal._local.noise import measure_noise
from hyal._local.outcome import Start
from hyal._local.regression import Quadratics
from hyal._local.sizes import measure_sizes


def local_problem(harness, seed=0):
    return LocalProblem(
        harness.view, harness.scales, Start(harness.x0, harness.region.width, 0.3, None, seed)
    )


def test_each_output_gets_its_own_noise():
    rng = np.random.default_rng(0)

    def constraints(x):
        smooth = 3 + np.sin(x).sum()
        return [smooth, float(f"{smooth:.3f}"), np.float32(smooth), abs(x[0] - 0.3), 1.0]

    problem = hyal.Problem(
        lambda x: x @ x + 1e-3 * rng.standard_normal(), [(0, 1)] * 2, ineq=constraints, x0=[0.3, 0.6]
    )
    harness = Harness(problem)
    found = [
        drive(measure_noise(local_problem(harness, seed), harness.x0, np.ones(6, bool)), harness.evaluate)[0]
        for seed in range(9)
    ]
    rounded = np.array([1e-3, 2.0**-22]) / np.sqrt(12)
    assert_allclose(np.median(found, axis=0), [1e-3, 0, *rounded, 0, 0], rtol=0.5)


@pytest.mark.parametrize(("centre", "size"), [(0, 1e-17), (1e9, 1e-2), (0, 1e12), (5e-7, 4e-10), (1, 1)])
def test_the_size_of_a_variable_follows_from_the_response(centre, size):
    problem = hyal.Problem(lambda x: 2 - np.exp(-(((x[0] - centre) / size - 0.5) ** 2)), x0=[centre])
    harness = Harness(problem)
    steps = measure_sizes(local_problem(harness), harness.x0, harness.rows[0], 1.0, np.zeros(1))
    with np.errstate(all="ignore"):
        assert 0.05 < drive(steps, harness.evaluate)[0][0] / size < 30


def test_the_models_recover_a_quadratic_and_ignore_failed_runs():
    steps = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    slopes, curvature = np.array([1.0, -2, 0.5]), np.array([[2.0, 1, 0], [1, 4, -1], [0, -1, 3]])
    changes = steps @ slopes + 0.5 * np.einsum("ij,jk,ik->i", steps, curvature, steps)
    changes[::3] = 1e10
    models = Quadratics(steps, changes[:, None], np.ones(1), None)
    assert_allclose(models.slopes[0], slopes, atol=1e-4)
    assert_allclose(models.curvatures[0], curvature, atol=1e-4)


@pytest.mark.parametrize(
    ("values", "failures"),
    [
        ([0.3, 1e10, -2, 1], (1e10,)),
        ([0.3, 9999, 9999, 1], (9999,)),
        ([0.3, 1.234567e9, -2, 1], ()),
        ([0.0, 1e6, 0.0], ()),
        ([3e9, 1e10, 2e9], ()),
    ],
)
def test_which_values_stand_for_failure(values, failures):
    assert failure_values(np.array(values, float)[:, None]) == failures


@pytest.mark.parametrize("failure", [1e10, np.nan])
@pytest.mark.parametrize("central", [False, True])
def test_a_difference_does_not_cross_a_jump(central, failure):
    harness = Harness(hyal.Problem(lambda x: failure if x[0] > 0.5 else x @ x, [(0, 1)] * 2, x0=[0.5, 0.25]))
    problem = local_problem(harness)
    problem.spreads = np.ones(1)
    problem.rescale(problem.units, central)
    assert_allclose(
        drive(problem.jacobian(harness.x0, harness.rows[0]), harness.evaluate), [[1, 0.5]], atol=1e-5
    )


@pytest.mark.parametrize("compiled", [False, True])
def test_kinks_are_crossed_and_certified(compiled):
    problem = hyal.Problem(
        lambda x: 10 * np.abs(x[0] - x[1]) + np.abs(x[1] + x[2] - 1) + 0.1 * (x[2] - 3) ** 2,
        [(-5, 5)] * 3,
        ineq=lambda x: np.abs(x[0]) + np.abs(x[2]) - 3,
        x0=[1, -1, 0.5],
    )
    end = Harness(problem, compiled=compiled).solve()
    assert end.certified
    assert end.x == pytest.approx([-1, -1, 2], abs=1e-4)
