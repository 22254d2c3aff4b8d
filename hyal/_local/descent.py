"""The point that a local solve has reached, its units, and the passes that improve it."""

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps
from hyal._local import kinks
from hyal._local.certificate import Certificate, certify
from hyal._local.diagnosis import find_sizes
from hyal._local.local_problem import NOISE_ALLOWED, LocalProblem
from hyal._local.outcome import LocalEnd, Start
from hyal._local.passes import run_pass
from hyal._model.contracts import Local
from hyal._model.variables import nearby

_MAX_PASSES = 6
# Too long a first step costs a few trials, but too short a one makes a quasi-Newton solver stop early.
_REFINING_REACH = 0.1
# A solver copes with sizes that are wrong by less than this factor, so other solves are not told of them.
_ODD = 300.0
_NO_CHANGE = 1e-6  # in f, relative
_UNEVEN = 20.0  # new units are worth new passes if their ratios to the old ones differ by this factor
_AUDIBLE = 100.0  # a change in f is large only if it is this many times the noise
_MEASURED_VARIABLES = 200  # with more, measuring each one's size at every good end would double the cost
# A solver's nanoseconds for each Jacobian: so many for Python, and so many for each variable and output.
_STEP_WORK, _ENTRY_WORK = 40_000.0, 2_000.0
_SETUP_STEPS = 5  # setting a solve up takes as long as this many of its steps
# A quick pass ends within this many units of its optimum, and within this relative tolerance of its f.
_QUICK_DISTANCE, _QUICK_GAP = 1e-3, 1e-4
_NUDGE = 1e-3  # in units: far enough off a saddle for differences to show the way down
# A point with this relative residual, and this complementarity over f, can gain nothing by a further pass.
_FLAWLESS, _FLAWLESS_SLACK = 1e-9, 1e-10
_ROUNDING = 1e-12  # a pass that raises f by this relative tolerance has lost nothing
# Another pass is worth its cost after one that moved so many units and gained this relative tolerance, or
# that left less than this share of the violation.
_LEAST_MOVE, _LEAST_GAIN, _VIOLATION_LEFT = 1e-6, 1e-10, 0.1


def units_at(start: Start, scales: Scales) -> Floats:
    """The measured sizes. They hold near the best optimum, so a start far from it goes by its distance."""
    distance = np.abs(start.x - start.known.points[0]) if len(start.known.points) else 0.0
    return np.minimum(start.width, np.maximum(scales.sizes, distance))


class Descent:
    """Each pass scales the problem afresh, since slopes at the start say little about those at the end."""

    def __init__(self, problem: LocalProblem, solver: Local, start: Start, x: Floats, row: Floats) -> None:
        self.problem, self.solver, self.start, self.x, self.row = problem, solver, start, x, row
        scales, moving = problem.scales, problem.moving
        self._open = problem.view.unbounded[moving]
        self._width, self._origin = start.width[moving], x[moving]
        self._sizes: Floats | None = None  # those measured here
        if scales.responses is not None:
            problem.units = units_at(start, scales)[moving]

    @property
    def is_feasible(self) -> bool:
        return self.problem.is_feasible(self.x, self.row)

    def is_loose(self) -> bool:
        """Whether the units are like 1e9 at an x like 1, and so say nothing of the scale of the functions."""
        return self.problem.view.variables.is_loose(self.x[self.problem.moving], self.problem.units)

    def is_unbounded(self) -> bool:
        """Whether some unit is a guess, for want of bounds."""
        return bool(self._open.any()) or self.is_loose()

    def has_odd_sizes(self) -> bool:
        """Whether a variable with no useful bounds starts far from order 1."""
        at = np.abs(self._origin)
        if self.problem.derivatives is not None and len(at) > _MEASURED_VARIABLES:
            return self.is_loose()
        return bool((self._open & (at > 0) & ((at < 1 / _ODD) | (at > _ODD))).any()) or self.is_loose()

    def can_move(self) -> bool:
        """Not from an unusable point, or one with a huge value that stands for a failed run."""
        return len(self.problem.moving) > 0 and not self.problem.has_failed(self.row)

    def is_known(self) -> bool:
        """Whether x is an optimum met before, to the accuracy of a quick pass."""
        known, problem = self.start.known, self.problem
        reach = np.zeros(len(self.x))
        reach[problem.moving] = nearby(self.x[problem.moving], _QUICK_DISTANCE * problem.units)
        near = (np.abs(known.points - self.x) <= reach).all(axis=1)
        margin = problem.negligible(self.row[0], _QUICK_GAP) + NOISE_ALLOWED * problem.noise[0]
        return bool((np.abs(known.values[near] - self.row[0]) <= margin).any())

    def is_on_high_plateau(self) -> bool:
        """Whether f is level here and towers over the best optimum, as it does where runs fail."""
        gradient, values = self.problem.gradient(self.x), self.start.known.values
        if gradient is None or gradient[self.problem.moving].any() or not len(values):
            return False
        return bool(self.row[0] - values[0] >= self.problem.leap(values[0]))

    def end(
        self, certificate: Certificate | None, stationary: bool = False, certified: bool = False
    ) -> LocalEnd:
        problem, sizes = self.problem, None
        if self._sizes is not None:
            sizes = problem.scales.sizes.copy()
            odd = (self._sizes < self._width / _ODD) | (self._sizes > _ODD * self._width)
            sizes[problem.moving] = np.where(odd, self._sizes, sizes[problem.moving])
        return LocalEnd(
            self.x,
            self.row,
            certificate.multipliers if certificate else None,
            certificate.residuals if certificate else None,
            stationary,
            certified,
            problem.tolerances_at(self.x),
            gradient=problem.gradient(self.x),
            noise=problem.noise if problem.saw_noise else None,
            work=(problem.jacobian_count + _SETUP_STEPS)
            * (_STEP_WORK + _ENTRY_WORK * (len(self.x) + len(self.row))),
            sizes=sizes,
            responses=problem.spreads
            if sizes is not None and (sizes != problem.scales.sizes).any()
            else None,
            roughness=problem.roughness,
            jac_is_wrong=problem.jac_is_wrong,
        )

    def measure_start(self) -> Steps[bool]:
        """Take units from how the outputs respond here. Returns whether they, and the spreads, are new."""
        problem, before = self.problem, self.problem.units
        magnitude = abs(self.row[0]) or problem.spreads[0]
        responses = yield from find_sizes(problem, self.x, self.row, magnitude, None)
        if (
            implied := problem.view.implied
        ) is not None:  # a start may lie on a pole, and say less than these
            problem.rescale(np.where(implied[problem.moving], before, problem.units), problem.central)
        self._sizes = problem.units
        if (np.abs(np.log(problem.units / before)) > np.log(_ODD)).any():
            problem.spreads = np.where(responses > 0, responses, problem.spreads)
        else:
            problem.rescale(before, problem.central)
        problem.set_noise(np.zeros_like(problem.noise))
        problem.saw_noise = False  # what looked like noise in the old units may have been the function
        return problem.units is not before

    def measure_end(self, only_if_far_off: bool = False) -> Steps[bool]:
        """Take units from how the outputs respond here. Returns whether they differ much from the old."""
        problem, before = self.problem, self.problem.units
        if len(before) > _MEASURED_VARIABLES:
            return False
        magnitude = problem.negligible(self.row[0], 1.0) + _AUDIBLE * problem.noise[0]
        responses = yield from find_sizes(problem, self.x, self.row, magnitude, problem.noise)
        ratios = problem.units / before
        is_even = ratios.max() <= (1 if only_if_far_off else min(1, _UNEVEN * ratios.min()))
        # The spread of f may be that of a huge value that stands for failure, and was not recognized.
        is_inflated = 0 < responses[0] < problem.spreads[0] / _ODD**2
        if ratios.min() > 1 / _ODD and is_even and not is_inflated:
            problem.rescale(before, problem.central)
            return False
        problem.spreads = np.where(responses > 0, np.minimum(responses, problem.spreads), problem.spreads)
        if ratios.max() < 1 / _ODD:
            problem.roughness = None  # it was measured far from x
        tiny = problem.units < self._width / _ODD**2  # near an optimum, sizes are less than elsewhere
        if (implied := problem.view.implied) is not None:
            tiny &= ~implied[problem.moving]
        if tiny.any() and (tiny & ~(yield from self._resting(tiny))).any():
            self._sizes = np.minimum(_UNEVEN * problem.units, self._width)
        return True

    def _resting(self, among: Flags) -> Steps[Flags]:
        """Those that are as good as on a bound. A size there may only show a cusp, as of x^0.6 at 0."""
        problem, x, moving = self.problem, self.x.copy(), self.problem.moving
        nearest = np.where(x - problem.lower < problem.upper - x, problem.lower, problem.upper)[moving]
        near = among & (np.abs(nearest - x[moving]) < self._width / _ODD**2)
        x[moving[near]] = nearest[near]
        change = abs((yield from problem.row(x))[0] - self.row[0])
        return near & (change <= problem.negligible(self.row[0], _NO_CHANGE))

    def first_pass(self) -> Steps[None]:
        problem, origin = self.problem, self.x
        self.x, self.row = yield from run_pass(
            problem, self.solver, origin, self.row, self.start.reach, may_give_up=not problem.exact
        )
        if self.x is origin and self.is_feasible:  # a stationary start may be a maximum or a saddle
            nudged = origin.copy()
            nudged[problem.moving] += (
                _NUDGE * problem.units * np.cos(1.0 + 2.0 * np.arange(len(problem.units)))
            )
            nudged = problem.project(nudged)
            yield from self._improve(nudged, (yield from problem.row(nudged)), self.start.reach)

    def refine(self) -> Steps[Certificate | None]:
        """Make passes until one gains nothing. Returns a certificate if x is flawless, as a vertex is."""
        problem = self.problem
        for _ in range(_MAX_PASSES):
            if feasible := self.is_feasible:
                certificate = yield from certify(problem, self.x, self.row, _FLAWLESS, probes=0)
                if certificate.passed and certificate.residuals.complementarity <= _FLAWLESS_SLACK * abs(
                    self.row[0]
                ):
                    return certificate
            travelled = np.abs(self.x[problem.moving] - self._origin)
            self._origin = self.x[problem.moving]
            problem.rescale(np.maximum(problem.units, self._open * travelled), central=feasible)
            if not (yield from self._improve(self.x, self.row, _REFINING_REACH)):
                break
        return None

    def cross_kinks(self) -> Steps[Certificate | None]:
        """Go on by the bundle method. Returns its certificate, if it came to its end."""
        problem = self.problem
        if problem.sparse or len(problem.moving) > kinks.MAX_VARIABLES:
            return None
        x, row, certificate = yield from kinks.descend_across_kinks(problem, self.x, self.row)
        if certificate is not None or problem.standing(x, row) < problem.standing(self.x, self.row):
            self.x, self.row = x, row
        return certificate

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
            kept, gained = excess < old_excess, excess < _VIOLATION_LEFT * old_excess
        else:
            kept = score <= old_score + problem.negligible(old_score, _ROUNDING)
            gained = moved > _LEAST_MOVE and old_score - score > problem.negligible(old_score, _LEAST_GAIN)
        if kept:
            self.x, self.row = x, row
        return bool(gained)
