"""Rounding is not a disagreement; noise is."""

import numpy as np
import pytest

from hyal._tracing.verify import disagreement

ROWS = np.random.default_rng(0).normal(size=(5, 3)) * [1e6, 1, 1e-10]


@pytest.mark.parametrize("noise", [None, 2e-16 * abs(ROWS), np.full(ROWS.shape, np.nan)])
def test_rounding_passes_and_noise_does_not(noise):
    assert disagreement(ROWS, ROWS * (1 + 1e-14), noise) is None
    assert "the objective" in disagreement(ROWS, ROWS * [1 + 1e-9, 1, 1], noise)
    assert "constraint value 1" in disagreement(ROWS, ROWS * [1, 1, 1 + 1e-9], noise)


def test_cancellation():
    real, traced = np.array([[2.0, 0.0]]), np.array([[2.0, 3e-9]])
    assert disagreement(real, traced, np.array([[1e-16, 1e-9]])) is None
    assert disagreement(real, traced, np.array([[1e-16, 1e-16]])) is not None
    others = np.array([[1.0, 1e7], [3.0, -2e7]])
    assert disagreement(np.vstack([real, others]), np.vstack([traced, others])) is None
    assert disagreement(real[0], np.array([2.0, 1e-15])) is None


def test_one_huge_row_hides_nothing():
    real = np.array([[1e30], [1.0], [2.0]])
    assert disagreement(real, real + 1e-6) is not None


def test_unusable_rows():
    unusable, usable = np.full((1, 2), np.nan), np.ones((1, 2))
    assert disagreement(unusable, np.array([[1.0, np.inf]])) is None
    assert disagreement(unusable, usable).startswith("the functions fail")
    assert disagreement(usable, np.array([[1.0, np.nan]])).startswith("the trace gives NaN")


def test_rows_of_different_lengths():
    assert "3 values" in disagreement(ROWS, ROWS[:, :2])
