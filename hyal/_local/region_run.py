"""A trust-region method on regression models, for functions whose differences cannot be trusted.

The ratio test forgives the noise, after Sun and Nocedal (2023). The radius shrinks only while the models miss
the points by more than the noise, so that at the end many points are averaged.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.blas import OneBlasThread
from hyal._evaluation.steps import Steps
from hyal._local.model_step import ModelStep, Subproblem
from hyal._local.regression import Quadratics, term_count

LARGEST_RADIUS = 0.5
# Below this times sqrt(noise / spread), a smooth function is lost in its noise: only a kink needs less.
_SMALLEST_RADIUS = 0.03
# Models that fit only below this multiple of the same root have met a kink, and can miss a slope along it.
# A radius of the second number is wide enough under any noise.
_SMOOTH_RADIUS, _WIDE_RADIUS = 0.5, 0.02
# A step is taken if it gains this share of what the models promised, and the radius grows at the second.
_ACCEPTED, _GOOD = 0.05, 0.6
_FITS = 2.5  # a misfit of up to this many times the noise is noise
_VISIBLE = 10.0  # f must vary by this many times its noise, or its models could not have shown a way down
_RETRY_STRICT = 5  # iterations after which a relaxed subproblem is tried as it stands again
_SIGNIFICANT = 5.0  # a model of pure noise spans fewer residuals than this
_SLIGHT = 4.0  # a promised gain of up to this many times the noise may be the models' own error
_PATIENCE = 5  # iterations with slight gains only, after which the run has converged
_RESIZED = 3.0  # the factor by which f may change before the noise is measured again
_SAME_SIZE = 0.1  # a change in f by this share leaves its noise as it was
# With noise above this share of f, the last fit has this many more spare points than coefficients.
_LOUD, _AVERAGED = 1e-5, 20
_LEAST_RADIUS = 1e-12
_TO_BOUND = 0.9  # the share of the way to a bound that a step may go, once a point on one has failed
_FRESH = 0.5  # random points evaluated with each step, for each variable
_NONE = 0.5  # a promised gain of this share of the noise is none
_CLEARLY = 3.0  # f is clearly above the cutoff by this many times the promised gain, the noise and the misfit
_ITERATIONS, _ITERATIONS_PER_VARIABLE = 100, 20  # the default limit, as `TrustRegion` documents it
_LEAST_SPAN = 1e-3  # a model that spans less than this share of the floor is flat but for rounding
_DEVIATIONS = 3  # an observed value lies within this many standard deviations of the true one
_INFEASIBLE_RADIUS = 1e-3  # the share of the natural radius below which a violation will not be mended
_NEAR_ZERO = 1e-3  # this share of f's spread stands in for its size near 0
_SPARE = 4  # under faint noise, the last fit has this many more spare points than variables
_LOUD_BATCH = 4  # under loud noise, each iteration adds a point for so many coefficients
_NARROW = 4  # a region this many times below the natural radius wastes accuracy that a wider one has
_SHRINK = 0.5  # the factor on the radius after a poor step
_OVERSHOOT = 1e-12  # lengthens a step just enough to end exactly on a bound that it reaches
_TOO_CLOSE = 0.1  # in radii: a nearer point says little about slopes


class Ending(enum.Enum):
    """Why a run stopped."""

    CONVERGED = enum.auto()  # the models fit the points, and promise less than the noise
    WORSE = enum.auto()  # it is near a local optimum whose f is clearly above the cutoff
    RESIZED = enum.auto()  # f has changed so much that the noise must be measured again
    STUCK = enum.auto()


@dataclass(frozen=True, eq=False)
class Space:
    """Where a run moves, and the sizes that it measures by."""

    lower: Floats
    upper: Floats
    units: Floats
    n_eq: int
    spreads: Floats
    negligible: Callable[[float], float]  # the change that counts as none, at this f
    placed: Callable[[Floats], Floats] = np.asarray  # the points to ask for, with any held variables put in
    batch: int = 1  # points that can be evaluated at once


class Run:
    """One run, from the last of the points that it is given.

    Attributes:
        x, row: the centre, and the row observed there.
        smoothed: the models' row at the centre. `error` is its standard error, as a share of the noise.
        plan: the last step that the models proposed, or None if none could be fitted.
        floor: the change in f that the noise, or else the tolerance, hides.
    """

    def __init__(
        self,
        space: Space,
        points: Floats,
        rows: Floats,
        rng: np.random.Generator,
        radius: float,
        max_iterations: int | None,
    ) -> None:
        self._space, self._points, self._rows, self._rng = space, points, rows, rng
        self.x, self.row, self.smoothed, self.error = points[-1], rows[-1], rows[-1], 1.0
        self.radius = min(radius, LARGEST_RADIUS)
        self.plan: ModelStep | None = None
        self.iterations, self.floor = 0, 0.0
        self._limit = max_iterations or _ITERATIONS + _ITERATIONS_PER_VARIABLE * len(self.x)
        self._equality = np.arange(len(self.row) - 1) < space.n_eq
        self._models: Quadratics | None = None
        self._fitted_radius = self.radius
        self._calm, self._wanted, self._to_bound = 0, 0, 1.0
        self._too_wide = math.inf  # a radius at which the models did not fit here

    @property
    def is_exhausted(self) -> bool:
        return self.iterations >= self._limit

    @property
    def saw_f_change(self) -> bool:
        """Whether f varied by more than the noise in the last region, so that a way down could have shown."""
        assert self._models is not None and self.plan is not None
        with OneBlasThread():
            span = self._models.span()
        return bool(span > _SIGNIFICANT * self.residual + 2 * self.plan.noise + _LEAST_SPAN * self.floor)

    @property
    def residual(self) -> float:
        """The root mean square by which the model of f misses the points."""
        assert self._models is not None
        with OneBlasThread():
            return float(self._models.errors()[0][0])

    @property
    def jacobian(self) -> Floats:
        """Of the models at the centre."""
        assert self._models is not None
        return self._models.slopes / (self._fitted_radius * self._space.units)

    def is_near(self, x: Floats, f: float) -> bool:
        """Whether a point lies in the region, and its f has the size of the centre's."""
        inside = (np.abs(x - self.x) <= self.radius * self._space.units).all()
        return bool(inside and abs(f - self.row[0]) <= _SAME_SIZE * abs(f))

    def converge(self, noise: Floats, tolerances: Floats, cutoff: float) -> Steps[Ending]:
        """Iterate under this noise. It may be called again, with a better measure of the noise."""
        measured_at, self._calm, self._wanted = abs(self.row[0]), 0, 0
        self._too_wide = math.inf
        while not self.is_exhausted:
            self.iterations += 1
            yield from self._sample()
            # Noise often grows with f, so that a measure holds only while f keeps its size.
            blur = _DEVIATIONS * noise[0]
            growth = (abs(self.row[0]) + blur) / (measured_at + blur) if blur else 1.0
            assumed = np.concatenate([noise[:1] * max(growth, 1.0), noise[1:]])
            try:
                with OneBlasThread():
                    plan = self._fit(assumed, tolerances)
            except np.linalg.LinAlgError:
                break
            if not 1 / _RESIZED < growth < _RESIZED and plan.feasible and plan.gain < _VISIBLE * assumed[0]:
                return Ending.RESIZED
            if (ending := (yield from self._step(plan, assumed, cutoff))) is not None:
                return ending
        return Ending.STUCK

    def _step(self, plan: ModelStep, noise: Floats, cutoff: float) -> Steps[Ending | None]:
        """Take the planned step, or change the radius, or ask for more points."""
        size, space = len(self.x), self._space
        floor = self.floor = max(plan.noise, space.negligible(self.smoothed[0]))
        smallest = max(_SMALLEST_RADIUS * math.sqrt(min(floor / space.spreads[0], 1)), _LEAST_RADIUS)
        self._wanted = math.ceil(_FRESH * size)
        gap = (self.smoothed[0] - cutoff) / _CLEARLY
        if plan.feasible and plan.inside and plan.gain + floor < gap:
            misfit, spare = self._misfit(plan)
            if spare > 1 and misfit < gap:
                return Ending.WORSE
        if not plan.feasible or plan.gain > _SLIGHT * floor:
            if plan.gain > 0 and (yield from self._try(plan, noise)):
                return None
            if (
                plan.feasible
                and self.radius <= self._natural(floor)
                and self._misfit(plan)[0] <= _FITS * floor
            ):
                self._wanted = size + 1  # the noise misled the models, so more points will help
                return None
            smallest += (not plan.feasible) * _INFEASIBLE_RADIUS * self._natural(floor)
            return None if self._shrink(smallest) else Ending.STUCK
        misfit, spare = self._misfit(plan)
        if spare > 1 and misfit > _FITS * floor:
            return None if self._shrink(smallest) else Ending.STUCK
        if self._should_widen(plan.noise, floor):
            self.radius = min(2 * self.radius, LARGEST_RADIUS)
            return None
        is_loud = floor > _LOUD * min(space.spreads[0], abs(self.smoothed[0]) + _NEAR_ZERO * space.spreads[0])
        enough = spare >= (term_count(size) + _AVERAGED if is_loud else size + _SPARE)
        self._calm += enough
        is_last = enough and (plan.gain <= _NONE * floor or self._calm > _PATIENCE)
        if plan.gain > (0 if is_last else _NONE * floor):
            yield from self._try(plan, noise, last=is_last)
        self._wanted = size + 1 + is_loud * term_count(size) // _LOUD_BATCH
        if not is_last:
            return None
        return Ending.CONVERGED if self._is_smooth(floor) else Ending.STUCK

    def _is_smooth(self, floor: float) -> bool:
        """Whether the region is so wide that a slope which it hides is slight beside that of f."""
        # A spread from a few points can be far less than f changes over a unit here.
        spread = max(self._space.spreads[0], np.abs(self.jacobian[0] * self._space.units).max())
        return self.radius >= min(_SMOOTH_RADIUS * math.sqrt(floor / spread), _WIDE_RADIUS)

    def _natural(self, floor: float) -> float:
        """The radius at which the cubic terms of an ordinary function are as large as the noise."""
        return float(np.cbrt(floor / self._space.spreads[0]))

    def _should_widen(self, noise: float, floor: float) -> bool:
        """Whether a wider region might show a slope that the noise hides in this one."""
        if self.radius >= LARGEST_RADIUS or 2 * self.radius >= self._too_wide:
            return False
        assert self._models is not None
        with OneBlasThread():
            span = self._models.span()
        return bool(span <= _VISIBLE * noise or _NARROW * self.radius < self._natural(floor))

    def _shrink(self, smallest: float) -> bool:
        self._too_wide, self.radius = self.radius, max(_SHRINK * self.radius, smallest)
        return self._too_wide > smallest

    def _misfit(self, plan: ModelStep) -> tuple[float, float]:
        """The residual of the Lagrangian's model, and how many spare points measure it."""
        assert self._models is not None
        with OneBlasThread():
            misfit, spare, self.error = self._models.errors()
        return float(np.linalg.norm(misfit * plan.weights)), spare

    def _fit(self, noise: Floats, tolerances: Floats) -> ModelStep:
        space, reach = self._space, self.radius * self._space.units
        last = self._models
        prior = None if last is None else last.second_order * (self.radius / self._fitted_radius) ** 2
        usual = noise + self.radius * space.spreads
        models = Quadratics((self._points - self.x) / reach, self._rows - self.row, usual, prior)
        self._models, self._fitted_radius = models, self.radius
        # The models are believed at the centre only as far as the noise allows.
        self.smoothed = self.row + np.clip(models.offset, -_DEVIATIONS * noise, _DEVIATIONS * noise)
        box = (
            np.maximum(self._to_bound * (space.lower - self.x) / reach, -1.0),
            np.minimum(self._to_bound * (space.upper - self.x) / reach, 1.0),
        )
        was_relaxed = self.plan is not None and self.plan.slack.any() and self.iterations % _RETRY_STRICT > 0
        self.plan = Subproblem(models, self.smoothed, self._equality, *box, noise, tolerances).plan(
            bool(was_relaxed)
        )
        return self.plan

    def _try(self, plan: ModelStep, noise: Floats, last: bool = False) -> Steps[bool]:
        """Evaluate the planned point, and move there if it gains."""
        space = self._space
        assert self._models is not None
        step = plan.step * self.radius * space.units
        trial = np.clip(self.x + (1 + _OVERSHOOT) * step, space.lower, space.upper)
        extra = self._around(trial, 0 if last else space.batch - 1)
        row = (yield from self._evaluate(np.vstack([trial, extra])))[0]
        if (
            np.isnan(row[0])
            and self._to_bound == 1
            and ((trial == space.lower) | (trial == space.upper))[trial != self.x].any()
        ):
            self._to_bound, self._wanted = _TO_BOUND, 0  # such as log(0): plan again
            return True
        expected = self.smoothed + self._models.change(plan.step)
        seen = row + np.clip(expected - row, -2 * noise, 2 * noise)
        gain = plan.merit(self.smoothed, self._equality) - plan.merit(seen, self._equality)
        if not gain >= _ACCEPTED * plan.gain:
            return False
        self.x, self.row, self.smoothed = trial, row, seen
        if not last and gain >= _GOOD * plan.gain and not plan.inside and plan.gain > 2 * plan.noise:
            self.radius, self._too_wide = min(2 * self.radius, LARGEST_RADIUS), math.inf
        return True

    def _sample(self) -> Steps[None]:
        """Evaluate the random points that are wanted, or more if the region has too few for slopes."""
        steps = np.abs(self._points - self.x) / (self.radius * self._space.units)
        distances = steps.max(axis=1)
        count = max(self._wanted, len(self.x) + 1 - int(((distances <= 2) & (distances > _TOO_CLOSE)).sum()))
        if count > 0:
            yield from self._evaluate(self._around(self.x, max(count, self._space.batch)))

    def _around(self, x: Floats, count: int) -> Floats:
        space, reach = self._space, self.radius * self._space.units
        lower, upper = np.maximum(x - reach, space.lower), np.minimum(x + reach, space.upper)
        return np.minimum(lower + (upper - lower) * self._rng.random((count, len(x))), upper)

    def _evaluate(self, points: Floats) -> Steps[Floats]:
        rows = yield self._space.placed(points)
        usable = ~np.isnan(rows[:, 0])
        self._points = np.concatenate([self._points, points[usable]])
        self._rows = np.concatenate([self._rows, rows[usable]])
        return rows
