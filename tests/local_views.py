"""One local solve of a problem, with no search around it."""

import numpy as np

from hyal._evaluation.compiled import Compiled
from hyal._evaluation.scales import Scales, spreads
from hyal._evaluation.steps import drive
from hyal._evaluation.view import ProblemView
from hyal._kernels.job import run_wave
from hyal._local.choice import Auto
from hyal._local.outcome import Known, Start
from hyal._local.solve import local_solve
from hyal._model.variables import Variables


class Harness:
    """Answers a local solve's requests from the problem's own functions, and keeps them."""

    def __init__(self, problem, compiled=False, jacobian=None, in_place=True, parallelism=1, tolerance=None):
        self.problem, self.points, self.rows, self.requests = problem, [], [], []
        self.variables = variables = Variables(problem)
        self.x0 = variables.project(problem.x0[0])
        self.region = variables.region(self.x0[None])
        with np.errstate(all="ignore"):
            _, eq, ineq = problem.evaluate(self.x0)
            sample = self.evaluate(np.vstack([self.x0, self.region.sample(np.random.default_rng(0), 4)]))
        count = len(eq) + len(ineq)
        self.scales = Scales(
            self.region.width,
            spreads(sample[~np.isnan(sample[:, 0])]),
            np.zeros(1 + count),
            np.full(count, tolerance or 1e-6),
        )
        self.view = ProblemView(
            variables=variables,
            equality=np.arange(count) < len(eq),
            n_eq=len(eq),
            compiled=Compiled(problem, variables) if compiled else None,
            jacobian=jacobian,
            stored=lambda: (np.array(self.points), np.array(self.rows)),
            evaluate=self.evaluate if in_place else None,
            parallelism=parallelism,
            tolerance_is_given=tolerance is not None,
            tol=1e-8,
        )

    def evaluate(self, points):
        if not isinstance(points, np.ndarray):
            return run_wave([points], 1, np.inf)
        assert ((self.variables.lower <= points) & (points <= self.variables.upper)).all()
        rows = np.array([np.hstack(self.problem.evaluate(x)) for x in points])
        rows[~np.isfinite(rows).all(axis=1)] = np.nan
        self.points.extend(points.copy())
        self.rows.extend(rows.copy())
        self.requests.append(len(points))
        return rows

    def steps(self, solver=None, **start):
        nothing = Known(np.empty((0, len(self.x0))), np.empty(0), np.inf)
        start = Start(self.x0, self.region.width, **{"reach": 0.3, "known": nothing, "seed": 0, **start})
        return local_solve(self.view, solver or Auto(), self.scales, start)

    def solve(self, solver=None, **start):
        with np.errstate(all="ignore"):
            return drive(self.steps(solver, **start), self.evaluate)
