"""The Lagrangians and the updates, against their formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hyal
from hyal._lagrangian.forms import merit_of
from hyal._model.contracts import LoopState

# Two equalities, then three inequalities.
STATE = LoopState(
    iteration=3,
    equality=np.arange(5) < 2,
    multipliers=np.array([1.5, -2.0, 0.0, 3.0, 0.5]),
    penalties=np.array([10.0, 200.0, 4.0, 2.0, 50.0]),
    constraints=np.array([-0.5, 1e-5, 0.25, -1.0, -2.0]),
    previous=np.array([-0.6, 0.1, 0.3, -1.0, -2.0]),
    spread=np.zeros(5),
)
INEQUALITY_TERMS = {
    "classical": lambda g, mu, rho: mu * g + rho / 2 * np.maximum(g, 0) ** 2,
    "clipped": lambda g, mu, rho: mu * np.maximum(g, 0) + rho / 2 * np.maximum(g, 0) ** 2,
    "phr": lambda g, mu, rho: (np.maximum(mu + rho * g, 0) ** 2 - mu**2) / (2 * rho),
}
ROWS = np.random.default_rng(0).normal(0, 2, (71, 6))


@pytest.mark.parametrize("name", INEQUALITY_TERMS)
def test_an_augmented_lagrangian_follows_its_formula(name):
    f, h, g = ROWS[:, 0], ROWS[:, 1:3], ROWS[:, 3:]
    multipliers, penalties = STATE.multipliers, STATE.penalties
    expected = f + h @ multipliers[:2] + h**2 @ penalties[:2] / 2
    expected += INEQUALITY_TERMS[name](g, multipliers[2:], penalties[2:]).sum(axis=1)
    assert_allclose(hyal.make("lagrangian", name).value(f, ROWS[:, 1:], STATE), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("amount", "term"), [(0, 0), (5e-4, 5e-3), (0.05, 1), (0.1, 10), (0.5, 50), (1, 300), (2, 1200)]
)
def test_the_staged_penalty_has_the_published_stages(amount, term):
    constraints = np.array([[-amount, 0, 0, -1, -1], [0, 0, amount, -1, -1]], float)
    values = hyal.make("lagrangian", "staged").value(np.full(2, 7.0), constraints, STATE)
    assert_allclose(values, 7 + term * STATE.penalties[[0, 2]])


@pytest.mark.parametrize("name", hyal.available("lagrangian"))
def test_a_merit_scales_its_rows_and_ranks_unusable_ones_last(name):
    form, scales = hyal.make("lagrangian", name), np.array([1e3, 1e-4, 2, 7, 0.1, 1e6])
    rows = ROWS * scales
    rows[0, 0], rows[1, 2], rows[2, 4], rows[3, 0] = np.nan, np.inf, -np.inf, -np.inf
    values = merit_of(form, STATE, scales)(rows)
    assert_array_equal(values[:4], np.inf)
    assert_allclose(values[4:], form.value(ROWS[4:, 0], ROWS[4:, 1:], STATE), rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("first_order", {}, [-3.5, -1.998, 1, 1, 0]),
        ("safeguarded", {}, [-3.5, -1.998, 1, 1, 0]),
        ("safeguarded", {"bound": 0.75}, [-0.75, -0.75, 0.75, 0.75, 0]),
        ("none", {}, STATE.multipliers),
    ],
)
def test_multiplier_updates(name, settings, expected):
    assert_allclose(hyal.make("multiplier", name, **settings).update(STATE), expected)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("fixed", {}, STATE.penalties),
        ("scheduled", {"initial": 2, "power": 2}, [50] * 5),
        ("adaptive", {"minimum": 0.1, "growth": 2, "threshold": 1e-4}, [20, 100, 8, 1, 25]),
        ("adaptive", {"minimum": 0.1, "growth": 4, "threshold": 1e-6}, [40, 800, 16, 0.5, 12.5]),
        ("adaptive", {"minimum": 3, "maximum": 15, "growth": 2}, [15, 15, 8, 3, 15]),
        ("monotone", {"growth": 3, "progress": 0.5}, [30, 600, 12, 6, 150]),
        ("monotone", {"growth": 3, "progress": 0.5, "maximum": 100}, [30, 200, 12, 6, 100]),
        ("monotone", {"progress": 0.9}, STATE.penalties),
        ("monotone", {"threshold": 0.6}, STATE.penalties),
    ],
)
def test_penalty_updates(name, settings, expected):
    assert_allclose(hyal.make("penalty", name, **settings).update(STATE), expected)


def test_a_balanced_penalty_grows_only_while_the_population_is_off_its_constraint():
    update = hyal.make("penalty", "balanced").update
    assert update(replace(STATE, spread=np.full(5, 1e-3)))[0] > STATE.penalties[0]
    assert (update(replace(STATE, spread=np.full(5, 10.0))) <= STATE.penalties).all()


@pytest.mark.parametrize("name", ["adaptive", "balanced"])
def test_reversed_penalty_limits_are_refused(name):
    with pytest.raises(hyal.InputError, match="above its maximum"):
        hyal.make("penalty", name, minimum=10, maximum=1)
