"""The kernel's branch and bound, against HiGHS."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from hyal._integer.highs import solve_milp
from hyal._integer.master import MILP
from hyal._integer.small_milp import solve_small


def random_milp(rng, size=14, count=10):
    """Rows of mixed scales, with equalities, ranges, held columns and an open column."""
    matrix = rng.integers(-5, 6, (count, size)) * (rng.random((count, size)) < 0.5)
    matrix = matrix * 10.0 ** rng.integers(-2, 4, (count, 1))
    lower = rng.integers(-3, 2, size).astype(float)
    upper = lower + rng.choice([0, 1, 1, 6], size)
    middle, kind = matrix @ rng.uniform(lower, upper), rng.integers(4, size=count)
    room = np.abs(matrix).max(axis=1) * np.array([0, 1, 1, 2])[kind]
    costs = rng.normal(size=size) * (rng.random(size) < 0.8)
    costs[-1], upper[-1] = 3.0, np.inf
    sides = np.where(kind == 1, -np.inf, middle - room), np.where(kind == 2, np.inf, middle + room)
    return MILP(costs, csr_array(matrix), *sides, lower, upper, np.arange(size) < size // 2, np.inf)


def searched(program, work=1e9):
    size, rng = len(program.costs), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        return solve_small(program, np.full(size, np.nan), np.zeros((2, 2, size)), 0.0, work, rng)[0]


def below(program, cutoff):
    return program._replace(
        matrix=csr_array(np.vstack([program.costs, program.matrix.toarray()])),
        row_lower=np.append(-np.inf, program.row_lower),
        row_upper=np.append(cutoff, program.row_upper),
        cutoff=cutoff,
    )


def test_it_finds_what_highs_finds():
    rng, feasible = np.random.default_rng(0), []
    for _ in range(60):
        program = random_milp(rng)
        ours, theirs = searched(program), solve_milp(program, 10_000, 0.0, np.inf)
        assert ours.complete and theirs.complete and bool(ours.points) == bool(theirs.points)
        feasible.append(bool(ours.points))
        if ours.points:
            z, best = ours.points[0], program.costs @ theirs.points[0]
            assert program.costs @ z == pytest.approx(best, abs=1e-4)
            rows = program.matrix @ z
            assert np.maximum(rows - program.row_upper, program.row_lower - rows).max() < 1e-3
            assert np.abs(z - z.round())[program.integer].max() < 1e-5
            assert searched(below(program, best + 1e-3)).points
            assert not searched(below(program, best - 1e-3)).points
    assert 10 < sum(feasible) < 55


def test_a_search_that_runs_out_of_work_is_not_complete():
    parity = csr_array(np.full((1, 30), 2.0))  # no even sum is 31, which only the whole tree shows
    limit, ones = np.array([31.0]), np.ones(30)
    answer = searched(MILP(ones, parity, limit, limit, 0 * ones, ones, ones > 0, np.inf), work=1e6)
    assert not answer.complete and not answer.points and answer.nodes > 100
