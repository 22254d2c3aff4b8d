"""A primal-dual interior-point method for large sparse problems, after Wächter and Biegler (2006)."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._kernels.interior import Callbacks, InteriorJob, Iteration, TapeFunctions
from hyal._local.entries import ModelEntries, PatternGrewError
from hyal._local.local_problem import LocalProblem
from hyal._local.scaled_model import Scaling
from hyal._local.traced_pattern import traced_pattern
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count, positive

EXACT_TOLERANCE, ROUGH_TOLERANCE = 1e-10, 1e-7  # about what exact derivatives and differences can resolve


class InteriorPoint(Settings):
    """Interior-point steps on sparse derivatives, for large problems.

    Args:
        tolerance: on the scaled KKT error. Unset, 1e-10 with exact derivatives and 1e-7 without.
        barrier: the barrier's first weight, mu, over the objective's slope. Less stays nearer the start.
        max_iterations: the most Newton steps in one solve.
    """

    tolerance: float | None = positive(None)
    barrier: float = positive(1e-3)
    max_iterations: int = count(1000)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`: a KKT point, or the last before progress stopped."""
        if not np.isfinite(model.values(x.copy())).all():
            return x
        source, steps = ModelEntries(model, x), self.max_iterations
        tolerance = self.tolerance or (EXACT_TOLERANCE if model.exact else ROUGH_TOLERANCE)
        while True:
            pattern = source.pattern()
            iteration = Iteration(
                Callbacks(source, pattern),
                model.lower,
                model.upper,
                model.n_eq,
                x,
                self.barrier,
                tolerance,
                steps,
            )
            try:
                with np.errstate(all="ignore"):  # overflow is expected on the way
                    iteration.run()
            except PatternGrewError:
                x, steps = iteration.answer(), steps - iteration.steps
            else:
                return iteration.answer()

    def in_kernel(self, problem: LocalProblem, scaling: Scaling, origin: Floats) -> Steps[Floats | None]:
        """What `solve` gives on the scaled model, from one job. None unless there is an exact Hessian."""
        derivatives, moving = problem.derivatives, problem.moving
        if derivatives is None or (traced := traced_pattern(derivatives, len(origin), moving)) is None:
            return None
        functions = TapeFunctions(
            derivatives.tape,
            *traced,
            moving,
            origin,
            problem.units,
            problem.lower,
            problem.upper,
            scaling.shift,
            scaling.weights,
        )
        iteration = Iteration(
            functions,
            scaling.lower,
            scaling.upper,
            problem.n_eq,
            np.zeros(len(moving)),
            self.barrier,
            self.tolerance or EXACT_TOLERANCE,
            self.max_iterations,
        )
        yield InteriorJob(iteration)
        return iteration.answer()
