"""A run that says it reached the target returns a point that does."""

import numpy as np
import pytest
from search_parts import column, end_at, opened

import hyal
from hyal import Status


def test_an_optimum_that_misses_the_target_is_not_returned_for_it():
    """The optimum has no multiplier and so pays nothing for its violation, while the other point does."""
    search = opened(target=-2 - 5e-7)
    archive = search.context.archive
    search.context.file(end_at(3, -2, g=9e-7, multiplier=np.nan), np.array([18.0]))
    archive.offer(column(4), np.array([[-2 - 1e-6, 5e-7]]))
    assert archive.referee.reached and archive.incumbent[0] == [3]
    result = search.result(Status.TARGET_REACHED)
    assert (result.status, result.x, result.fun) == (Status.TARGET_REACHED, [4], -2 - 1e-6)


@pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])
@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("slack", [1.0, 1e-7])
def test_the_point_returned_reaches_the_target(sign, compile, slack):
    """The exponential's spread dwarfs the other rows'. The optimum is 4.5, at (2.5, 0.5, 1)."""
    problem = hyal.Problem(
        lambda x: sign * ((x[0] - 4) ** 2 + (x[1] - 2) ** 2 + (x[2] - 1) ** 2),
        [(0, 80), (0, 5), (0, 9)],
        ineq=lambda x: [x[0] + x[1] - 3, np.exp(x[0]) - 20],
        integrality=[False, False, True],
        maximize=sign < 0,
        compile=compile,
    )
    result = hyal.solve(problem, seed=0, threads=1, target=sign * (4.5 + slack))
    assert result.status is Status.TARGET_REACHED and not result.violations
    assert sign * result.fun <= 4.5 + slack and result.fun == problem.evaluate(result.x)[0]
