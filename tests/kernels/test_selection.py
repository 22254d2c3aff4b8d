import numpy as np
import pytest
from numpy.testing import assert_array_equal

ORDERS = {
    "random": lambda values: values,
    "rising": np.sort,
    "falling": lambda values: -np.sort(values),
    "ties": np.round,
    "all equal": np.zeros_like,
    "signed zeros": lambda values: 0.0 * values,
    "mostly inf": lambda values: np.where(values > -0.5, np.inf, values),
    "all inf": lambda values: values + np.inf,
    "both infinities": lambda values: np.where(np.abs(values) > 1, np.inf * values, values),
}


@pytest.mark.parametrize("order", ORDERS)
def test_lowest_splits_as_a_stable_sort_does(kernels, order):
    for size in (1, 2, 5, 63, 64, 65, 333):
        values = ORDERS[order](np.random.default_rng(size).standard_normal(size))
        ranking = values.argsort(kind="stable")
        for k in {1, 1 + size // 20, 1 + size // 3, 1 + size // 2, max(1, size - 1), size}:
            best, rest = kernels.lowest(values, k)
            assert_array_equal(best, np.sort(ranking[:k]))
            assert_array_equal(rest, np.sort(ranking[k:]))


@pytest.mark.parametrize("k", [0, 4])
def test_a_count_outside_the_values_is_refused(kernels, k):
    with pytest.raises(ValueError, match="wrong size"):
        kernels.lowest(np.zeros(3), k)
