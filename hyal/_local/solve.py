"""One local solve: a quick pass, and further passes where the point reached is worth them."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._local.certificate import Certificate, certify
from hyal._local.choice import Auto
from hyal._local.local_problem import LocalProblem
from hyal._local.outcome import LocalEnd, Start
from hyal._local.passes import run_pass
from hyal._model.contracts import Local
from hyal._model.variables import nearby

_MAX_PASSES = 6
_MAX_ZOOMS = 2
_TOLERANCE = 1e-4  # of the KKT test that a success needs
_QUICK_TOLERANCE = 1e-2
# Too long a first step costs a few trials, but too short a one makes a quasi-Newton solver stop early.
_REFINING_REACH = 0.1
# A solver's nanoseconds for each Jacobian: so many for Python, and so many for each variable and output.
_STEP_WORK, _ENTRY_WORK = 60_000.0, 2_000.0


def local_solve(view: ProblemView, solver: Local, scales: Scales, start: Start) -> Steps[LocalEnd]:
    """Solve from a start, with the integer variables held. The caller silences NumPy's warnings."""
    problem = LocalProblem(view, scales, start)
    if isinstance(solver, Auto):
        solver = solver.choose(len(problem.moving), view.compiled is not None)
    x = view.variables.project(problem.project(start.x))
    descent = _Descent(problem, solver, start, x, (yield from problem.row(x)))
    if np.isnan(descent.row[0]) or not len(problem.moving):
        feasible = descent.is_feasible
        return descent.end(None, stationary=feasible, certified=feasible)
    return (yield from descent.run())


class _Descent:
    """The point reached so far, and the passes that improve it.

    Each pass scales the problem afresh, since slopes at the start say little about those at the end.
    """

    def __init__(self, problem: LocalProblem, solver: Local, start: Start, x: Floats, row: Floats) -> None:
        self.problem, self.solver, self.start, self.x, self.row = problem, solver, start, x, row
        variables = problem.view.variables
        self._width = start.width[problem.moving]
        self._open = (variables.open_lower | variables.open_upper)[problem.moving]

    @property
    def is_feasible(self) -> bool:
        return self.problem.is_feasible(self.x, self.row)

    def run(self) -> Steps[LocalEnd]:
        problem = self.problem
        yield from self._first_pass()
        if self.is_feasible and not self._is_loose() and self.row[0] >= self.start.known.cutoff:
            if self._is_known():
                return self.end(None, stationary=True, certified=False)
            quick = yield from certify(problem, self.x, self.row, _QUICK_TOLERANCE, probes=1)
            return self.end(quick, stationary=quick.passed, certified=False)
        certificate = None
        for _ in range(_MAX_PASSES):
            if (certificate := (yield from self._flawless())) is not None:
                break
            problem.rescale(self._region_units(), central=self.is_feasible)
            if not (yield from self._improve(self.x, self.row, _REFINING_REACH)):
                break
        if not self.is_feasible:
            return self.end(None, stationary=False, certified=False)
        certificate = certificate or (yield from certify(problem, self.x, self.row, _TOLERANCE))
        certificate = yield from self._zoom(certificate)
        return self.end(certificate, stationary=certificate.passed, certified=certificate.passed)

    def end(self, certificate: Certificate | None, stationary: bool, certified: bool) -> LocalEnd:
        problem = self.problem
        work = (problem.jacobian_count + 5) * (_STEP_WORK + _ENTRY_WORK * (len(self.x) + len(self.row)))
        multipliers, residuals = (
            (certificate.multipliers, certificate.residuals) if certificate else (None, None)
        )
        tolerances = problem.tolerances_at(self.x)
        return LocalEnd(
            self.x,
            self.row,
            multipliers,
            residuals,
            stationary,
            certified,
            tolerances,
            self.problem.gradient(self.x),
            work=work,
        )

    def _first_pass(self) -> Steps[None]:
        problem, origin = self.problem, self.x
        units = (
            np.minimum(self._region_units(), self._own_units()) if self._is_loose() else self._region_units()
        )
        problem.rescale(units, central=False)
        self.x, self.row = yield from run_pass(problem, self.solver, origin, self.row, self.start.reach)
        if self.x is origin and self.is_feasible:  # a stationary start may be a maximum or a saddle
            nudged = origin.copy()
            nudged[problem.moving] += 1e-3 * units * np.cos(1.0 + 2.0 * np.arange(len(units)))
            nudged = problem.project(nudged)
            yield from self._improve(nudged, (yield from problem.row(nudged)), self.start.reach)

    def _improve(self, origin: Floats, row: Floats, reach: float) -> Steps[bool]:
        """Make a pass, and return whether another is worth its cost.

        Its end is kept unless it is clearly worse: near an optimum, f is too flat to show progress.
        """
        problem = self.problem
        x, row = yield from run_pass(problem, self.solver, origin, row, reach)
        (old_excess, old_score), (excess, score) = (
            problem.standing(self.x, self.row),
            problem.standing(x, row),
        )
        moved = np.abs((x - self.x)[problem.moving] / problem.units).max()
        if excess or old_excess:
            kept, gained = excess < old_excess, excess < 0.1 * old_excess
        else:
            kept = score <= old_score + problem.negligible(old_score, 1e-12)
            gained = moved > 1e-6 and old_score - score > problem.negligible(old_score, 1e-10)
        if kept:
            self.x, self.row = x, row
        return bool(gained)

    def _flawless(self) -> Steps[Certificate | None]:
        """The certificate of a point that another pass could not improve, such as a vertex."""
        if not self.is_feasible:
            return None
        certificate = yield from certify(self.problem, self.x, self.row, 1e-9, probes=0)
        tight = certificate.residuals.complementarity <= 1e-10 * abs(self.row[0])
        return certificate if certificate.passed and tight else None

    def _zoom(self, certificate: Certificate) -> Steps[Certificate]:
        """Solve and test again in smaller units, if the bounds or the test show these to be too large."""
        problem, loose = self.problem, self._is_loose()
        for _ in range(_MAX_ZOOMS):
            if not loose and certificate.finer == 1:
                break
            limit = certificate.finer * problem.units
            for _ in range(_MAX_PASSES):
                problem.rescale(np.minimum(limit, self._own_units()), central=True)
                if not (yield from self._improve(self.x, self.row, _REFINING_REACH)):
                    break
            certificate, loose = (yield from certify(problem, self.x, self.row, _TOLERANCE)), False
        return certificate

    def _is_known(self) -> bool:
        """Whether x is an optimum met before, to the accuracy of a quick pass."""
        known, problem = self.start.known, self.problem
        reach = np.where(problem.view.variables.integer, 0.0, nearby(self.x, 1e-3 * self.start.width))
        near = (np.abs(known.points - self.x) <= reach).all(axis=1)
        return bool((np.abs(known.values[near] - self.row[0]) <= problem.negligible(self.row[0], 1e-4)).any())

    def _region_units(self) -> Floats:
        return np.where(self._open, np.maximum(self._width, np.abs(self.x[self.problem.moving])), self._width)

    def _own_units(self) -> Floats:
        """Units from x alone."""
        return 10 * np.maximum(np.abs(self.x[self.problem.moving]), 1.0)

    def _is_loose(self) -> bool:
        """Whether the bounds are like +-1e9, and say nothing of the scale of the functions at x."""
        return bool((self._width > 1e3 * self._own_units()).any())
