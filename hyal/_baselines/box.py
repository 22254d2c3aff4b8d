"""A finite box to draw starting points from."""

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import Problem
from hyal._model.variables import Variables


def finite_box(problem: Problem) -> tuple[Floats, Floats]:
    """The region where hyal's own searches begin, over all the variables and within the bounds."""
    variables = Variables(problem)
    starts = np.empty((0, problem.lower.size)) if problem.x0 is None else problem.x0
    region = variables.region(variables.project(starts.take(variables.free, 1)))
    return variables.expand(variables.project(region.lower)), variables.expand(
        variables.project(region.upper)
    )
