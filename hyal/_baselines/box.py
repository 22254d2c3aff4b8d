"""A finite box to draw starting points from."""

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import Problem

REACH = 10.0


def finite_box(problem: Problem) -> tuple[Floats, Floats]:
    """The bounds, with an open side put REACH * max(1, |c|) from c: the problem's x0, or else zero."""
    anchor = np.clip(0.0 if problem.x0 is None else problem.x0[0], problem.lower, problem.upper)
    reach = REACH * np.maximum(1.0, np.abs(anchor))
    return (
        np.where(np.isfinite(problem.lower), problem.lower, anchor - reach),
        np.where(np.isfinite(problem.upper), problem.upper, anchor + reach),
    )
