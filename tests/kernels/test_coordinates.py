"""The small maps on points, each beside its NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hyal._kernels.coordinates import Frame, Projection

LOWER, UPPER = np.array([-1.0, -3.0, -np.inf]), np.array([0.5, 4.0, 0.1])


@pytest.mark.parametrize("order", "CF")
def test_projection(order):
    integer = np.array([False, True, False])
    points = np.array(3 * np.random.default_rng(0).standard_normal((67, 3)), order=order)
    points[:5] = np.array([[np.nan, np.inf, -np.inf, 2.5, -0.25]]).T
    before, project = points.copy(), Projection(LOWER, UPPER, integer)
    expected = np.fmin(np.fmax(np.where(integer, np.rint(points), points), LOWER), UPPER)
    assert_array_equal(project(points), expected)
    assert_array_equal(project(points[9]), expected[9])
    assert not np.signbit(project(points)[4, 1])  # or -0 and 0 would be two points to a cache
    assert_array_equal(points, before)


def test_a_frame_moves_some_variables_and_lands_exactly_on_bounds():
    rng, moving = np.random.default_rng(0), np.array([0, 2], np.intp)
    for _ in range(50):
        origin, units, z = rng.uniform(-1, 0.1, 3), rng.uniform(0.1, 3, 2), rng.standard_normal(2)
        frame, expected = Frame(origin, moving, units, LOWER, UPPER), origin.copy()
        expected[moving] += units * z
        assert_allclose(frame(z), np.clip(expected, LOWER, UPPER), rtol=0, atol=1e-14)
        assert_array_equal(frame((UPPER - origin)[moving] / units)[moving], UPPER[moving])
        assert frame(np.array([(LOWER[0] - origin[0]) / units[0], 0]))[0] == LOWER[0]
