"""The three Augmented Lagrangians, against their textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hyal
from hyal._model.contracts import LoopState

EQUALITY = np.array([True, True, False, False, False])
MULTIPLIERS, PENALTIES = np.array([-1.5, 0.0, 2.0, 0.0, 0.3]), np.array([3.0, 10.0, 4.0, 7.0, 0.5])
# name: (an inequality's term, its two floors)
FORMS = {
    "classical": (lambda g, mu, rho: mu * g + rho / 2 * np.maximum(g, 0) ** 2, (-np.inf, 0.0)),
    "clipped": (lambda g, mu, rho: mu * np.maximum(g, 0) + rho / 2 * np.maximum(g, 0) ** 2, (0.0, 0.0)),
    "phr": (
        lambda g, mu, rho: (np.maximum(mu + rho * g, 0) ** 2 - mu**2) / (2 * rho),
        (-MULTIPLIERS / PENALTIES,) * 2,
    ),
}
every_form = pytest.mark.parametrize("form", FORMS)


def merit(kernels, form, weight=1.0):
    floors = (np.where(EQUALITY, -np.inf, floor) for floor in FORMS[form][1])
    return kernels.Merit(weight, MULTIPLIERS, PENALTIES, *floors)


def formula(form, f, c):
    terms = np.where(
        EQUALITY, MULTIPLIERS * c + PENALTIES / 2 * c**2, FORMS[form][0](c, MULTIPLIERS, PENALTIES)
    )
    return f + terms.sum(axis=1)


@every_form
@pytest.mark.parametrize("size", [1, 63, 131])
def test_values(kernels, form, size):
    rows = np.random.default_rng(size).standard_normal((size, 6))
    expected = formula(form, 0.25 * rows[:, 0], rows[:, 1:])
    assert_allclose(merit(kernels, form, 0.25)(rows), expected, rtol=1e-13, atol=1e-13)


@every_form
def test_the_registered_form_is_that_formula(form):
    rows = np.random.default_rng(0).standard_normal((70, 6))
    state = LoopState(0, EQUALITY, MULTIPLIERS, PENALTIES, *np.zeros((3, 5)))
    values = hyal.make("lagrangian", form).value(rows[:, 0], rows[:, 1:], state)
    assert_allclose(values, formula(form, rows[:, 0], rows[:, 1:]), rtol=1e-13, atol=1e-13)


@every_form
@pytest.mark.parametrize("unusable", [np.nan, np.inf, -np.inf])
def test_nan_or_inf_anywhere_makes_that_point_alone_worth_inf(kernels, form, unusable):
    rows = np.random.default_rng(0).standard_normal((70, 6))
    expected = merit(kernels, form)(rows)
    points = [0, 9, 18, 63, 64, 69]
    rows[points, range(6)], expected[points] = unusable, np.inf
    assert_array_equal(merit(kernels, form)(rows), expected)


@every_form
def test_overflow_is_worth_inf(kernels, form):
    assert_array_equal(merit(kernels, form)(1e200 * np.eye(6)[1:]), np.inf)


def test_without_constraints_it_is_the_objective(kernels):
    values = kernels.Merit(2.0, *np.empty((4, 0)))(np.array([[1.5], [np.nan], [-np.inf]]))
    assert_array_equal(values, [3.0, np.inf, np.inf])
