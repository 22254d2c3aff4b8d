"""The one definition of "better"."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

TOLERANCES, PRICES = np.array([0.5, 0.1, 0.3]), np.array([2.0, 0.0, 5.0])


def standing(row, tolerances=TOLERANCES, prices=PRICES):
    if not np.isfinite(row).all():
        return np.inf, np.inf
    violation = np.r_[abs(row[1]), np.maximum(row[2:], 0)]
    return np.where(violation > tolerances, violation / tolerances, 0).max(), row[0] + prices @ violation


@pytest.fixture
def referee(kernels):
    return kernels.Referee(2, 1, TOLERANCES, PRICES)


@pytest.mark.parametrize("size", [1, 5, 63, 131])
@pytest.mark.parametrize("shift", [0, 5], ids=["some feasible", "none feasible"])
def test_it_keeps_the_best_point_offered(referee, size, shift):
    rng, best = np.random.default_rng(size), ((np.inf, np.inf), None)
    for _ in range(6):
        points, rows = rng.standard_normal((size, 2)), rng.standard_normal((size, 4)) + shift
        spoilt = rng.random(rows.shape) < 0.05
        rows[spoilt] = rng.choice([np.nan, np.inf, -np.inf], spoilt.sum())
        standings = [standing(row) for row in rows]
        assert np.array([referee.judge(row) for row in rows]) == pytest.approx(np.array(standings))
        improved = min(standings) < best[0]
        if improved:
            best = min(standings), np.hstack([points, rows])[standings.index(min(standings))]
        assert referee.offer(points, rows) == improved
        assert referee.standing == pytest.approx(best[0])
    assert_array_equal(np.concatenate(referee.point), best[1])


def test_unusable_points_are_never_kept(referee):
    rows = np.array([[-np.inf, 0, 0, 0], [0, np.nan, 0, 0], [0, 0, -np.inf, 0], [0, 0, np.inf, 0]])
    assert not referee.offer(np.zeros((4, 2)), rows)
    assert not referee.offer(np.zeros((0, 2)), rows[:0])
    assert referee.point is None


def test_a_huge_violation_is_still_usable(referee):
    assert referee.offer(np.ones((1, 2)), np.array([[0, 0, 0, 1e308]]))


def test_a_tie_goes_to_the_earlier_point(referee):
    points = np.arange(260.0).reshape(130, 2)
    assert referee.offer(points, np.zeros((130, 4)))
    assert not referee.offer(points + 1, np.zeros((130, 4)))
    assert_array_equal(referee.point[0], [0, 1])


def test_violation_within_the_tolerance_earns_nothing(referee):
    referee.offer(np.eye(2), np.array([[0.5, 0.4, 0, 0], [1.0, 0, -1, -1]]))
    assert_array_equal(referee.point[0], [0, 1])


def test_the_target_needs_a_feasible_point_under_the_present_rule(referee):
    row = np.array([1.0, -0.5, 0.1, -1])
    referee.offer(np.zeros((1, 2)), row[None])
    referee.target = 0.999
    assert not referee.reached
    referee.target = 1.0
    assert referee.reached
    referee.rule(TOLERANCES / 2, 3 * PRICES)
    assert referee.standing == pytest.approx(standing(row, TOLERANCES / 2, 3 * PRICES))
    assert not referee.reached
