"""Local solves of a compiled problem in which the integers may take any value."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from hyal._arrays import Floats
from hyal._evaluation.lowering import lower
from hyal._evaluation.steps import Request, Steps, drive
from hyal._integer.workspace import Workspace
from hyal._kernels.dispatch import kernels
from hyal._kernels.job import Job
from hyal._kernels.relaxed_job import RelaxedJob
from hyal._local.outcome import Known, LocalEnd
from hyal._local.solve import local_solve
from hyal._model.problem import Problem
from hyal._model.variables import Variables


class Relaxation:
    """The problem's own evaluator sees none of its points, but for their roundings."""

    def __init__(self, space: Workspace) -> None:
        self._space, view = space, space.view
        assert view.compiled is not None
        variables = Variables(Problem(np.sum, Bounds(view.variables.lower, view.variables.upper)))
        compiled = copy.copy(view.compiled)
        self._program = compiled.program = kernels.Program(lower(compiled.graph))
        self._view = replace(
            view, variables=variables, compiled=compiled, evaluate=view.evaluate and self._evaluate_now
        )
        self._rough = Known(np.empty((0, variables.size)), np.empty(0), -np.inf)  # no end is worth refining

    def solve(self, x: Floats, lower: Floats, upper: Floats) -> Steps[LocalEnd]:
        """From x, with the integers within these bounds."""
        space, variables = self._space, self._space.variables
        assert space.solver is not None
        # A continuous variable's implied bound would only repeat a constraint, and make the solve degenerate.
        lower = np.where(variables.integer, np.maximum(lower, variables.lower), variables.lower)
        upper = np.where(variables.integer, np.minimum(upper, variables.upper), variables.upper)
        start = space.start(np.clip(x, lower, upper), self._rough, lower, upper)
        steps, answer = local_solve(self._view, space.solver, space.scales, start), None
        try:
            while True:
                answer = yield from self._answer(steps.send(answer))
        except StopIteration as end:
            space.work += end.value.work
            return end.value
        finally:
            steps.close()

    def _answer(self, request: Request) -> Steps[Any]:
        if isinstance(request, Job):
            return (yield RelaxedJob(request))
        assert isinstance(request, np.ndarray)  # the other requests are for a black box's differences
        yield request  # which counts the points, and lets a limit end the run
        return self._program.evaluate(self._view.variables.project(request))

    def _evaluate_now(self, request: Request) -> Any:
        assert self._space.view.evaluate is not None
        return drive(self._answer(request), self._space.view.evaluate)
