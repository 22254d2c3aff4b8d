"""The sparse symmetric factorization, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hyal._kernels.ldl import LDL
from hyal._local.ordering import assembly_tree


def factored(matrix, right, threshold=0.01):
    rows, columns = np.nonzero(np.tril(matrix))
    factors = LDL(assembly_tree(len(matrix), rows, columns), threshold)
    return factors, factors.solved(matrix[rows, columns], right)


def saddle(rng):
    """[H J'; J 0] with an indefinite H, part of whose diagonal is zero."""
    n, density = rng.integers(1, 90), rng.choice([0.01, 0.04, 0.2, 1])
    m = rng.integers(n + 1)
    matrix = rng.normal(size=(n + m, n + m)) * (rng.random((n + m, n + m)) < density)
    matrix[n:, n:] = 0
    matrix[n + np.arange(m), np.arange(m)] = 1
    matrix[np.arange(m, n), np.arange(m, n)] = rng.normal(size=n - m)
    return matrix + matrix.T


def test_solutions_and_inertia_of_saddle_point_matrices():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        matrix = saddle(rng)
        right = rng.normal(size=len(matrix))
        factors, solution = factored(matrix, right, rng.choice([1e-6, 0.01, 0.5]))
        assert_allclose(matrix @ solution, right, atol=1e-9 * abs(solution).max())
        assert factors.negative == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)


def test_factors_are_refilled_and_repeated_entries_are_summed():
    factors = LDL(assembly_tree(2, np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])), 0.1)
    assert_allclose(factors.solved(np.array([0.0, 1, 1, 0]), np.array([2.0, 4])), [2, 1])
    assert factors.negative == 1
    assert_allclose(factors.solved(np.array([2.0, 1, -1, 4]), np.array([2.0, 4])), [1, 1])
    assert factors.negative == 0


@pytest.mark.parametrize(
    "matrix", [[[1, 1], [1, 1]], [[1, 0], [0, 0]], [[1, np.nan], [np.nan, 1]], [[np.inf]]]
)
def test_a_singular_or_unusable_matrix_has_no_solution(matrix):
    assert factored(np.array(matrix, float), np.ones(len(matrix)))[1] is None


@pytest.mark.parametrize("diagonal", [1, 1e-12], ids=["stable", "delayed"])
def test_a_long_row_leaves_the_factors_sparse(diagonal):
    size = 1500
    matrix = diagonal * np.eye(size)
    matrix[0, 1:] = matrix[1:, 0] = 1
    right = matrix @ np.ones(size)
    factors, solution = factored(matrix, right)
    assert_allclose(matrix @ solution, right)
    assert factors.stored < 10 * size
