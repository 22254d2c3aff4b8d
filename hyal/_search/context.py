"""What the parts of one search share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._errors import InputError
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.budget import Budget, Stop
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.linear_rows import linear_rows
from hyal._evaluation.scales import Scales, spreads, tightening
from hyal._evaluation.steps import Request, work_of
from hyal._evaluation.view import ProblemView
from hyal._lagrangian.loop import Loop, Method
from hyal._local.outcome import LocalEnd
from hyal._model.contracts import violation
from hyal._model.result import Status
from hyal._model.tolerances import tolerances_by_row
from hyal._model.variables import FAR, Region, Variables
from hyal._search.archive import Archive
from hyal._search.calibration import resized, taught_by, without_failures
from hyal._search.implied_region import implied_region
from hyal._search.optima import Found
from hyal._search.policy import Policy
from hyal._search.record import Record
from hyal._search.stored import Stored

_ROUNDING = 1e-14  # some tens of roundings of a double


@dataclass(frozen=True, eq=False)
class Task:
    """What the user asked for, checked. The target is on the objective as minimized."""

    variables: Variables
    method: Method
    starts: Floats  # one a row; there may be none
    feasibility_tol: Floats  # one number, or one a constraint
    tolerance_is_given: bool
    target: float
    keep_searching: bool
    threads: int | None
    parallelism: int
    user_errors: Any  # NumPy's error settings, under which the user's code runs; a search ignores such errors
    named_tolerances: dict[str, float] | None = None  # in place of `feasibility_tol`, for these constraints
    noise: Floats | None = None  # the outputs' relative errors, if the user gave them


class Context:
    """The state of one search. Activities read it freely, and change it only by filing what they found.

    A black box's sizes show only at a usable point. Until then it is not `open`, and has no `view`,
    `scales` or `archive`.

    Attributes:
        work: what activities have asked for, in evaluations. It counts repeats, so it always grows.
        cost: the nanoseconds that one evaluation is taken to cost.
        evaluator: answers a request at once, where hyal itself makes the calls one batch at a time.
        loop: the latest run, whose iterate a configuration without restarts returns.
    """

    view: ProblemView
    scales: Scales
    archive: Archive

    def __init__(
        self, task: Task, policy: Policy, black_box: BlackBox, budget: Budget, stored: Stored, record: Record
    ) -> None:
        self.task, self.policy, self.black_box, self.budget = task, policy, black_box, budget
        self.stored, self.record = stored, record
        self.variables, self.method = task.variables, task.method
        self.rng = np.random.default_rng(black_box.seed)
        self.region = task.variables.region(task.starts)
        self.is_open = False
        self.work, self.cost = 0.0, policy.black_box_cost
        self.evaluator: Any = None
        self.loop: Loop | None = None
        self.sample: tuple[Floats, Floats] | None = None  # usable points of the whole region, and their rows

    @property
    def has_local(self) -> bool:
        """Whether there are local solves: a solver for them, and a continuous variable."""
        return self.method.local is not None and not self.variables.integer.all()

    @property
    def cheapness(self) -> float:
        """How many times the least patience this problem can afford."""
        return min(max(self.policy.reference_cost / self.cost, 1.0), self.policy.most_cheapness)

    @property
    def effort(self) -> int:
        """The factor on a long run's generations and on the patience."""
        return self.policy.lone_effort if self.cheapness > 1 and not self.has_local else 1

    def open(self) -> None:
        """Make the view, the scales and the archive, if the sizes have just become known."""
        layout, task = self.black_box.layout, self.task
        if self.is_open or layout is None:
            return
        count = layout.n_eq + layout.n_ineq
        if task.feasibility_tol.ndim and task.feasibility_tol.size != count:
            raise InputError(
                f"feasibility_tol has {task.feasibility_tol.size} numbers, but the problem has "
                f"{layout.n_eq} equalities and {layout.n_ineq} inequalities"
            )
        if task.noise is not None and task.noise.ndim and task.noise.size != 1 + count:
            raise InputError(
                f"noise has {task.noise.size} numbers, but the problem has an objective, "
                f"{layout.n_eq} equalities and {layout.n_ineq} inequalities"
            )
        noise = None if task.noise is None else np.broadcast_to(task.noise, 1 + count)
        equality, config = np.arange(count) < layout.n_eq, self.method.config
        points, rows = self.stored.latest(1 + count)
        unknown = np.zeros(1 + count)
        first = Scales(self.region.width, unknown, unknown, unknown[1:], noisy=bool(np.any(noise)))
        self.scales = self._measured(rows[np.isfinite(rows).all(axis=1)], first)
        tol = config.tol if config.scaling else 0.0
        self.archive = Archive(self.variables, equality, self.scales, tol, task.target)
        self.archive.offer(points, rows)
        self.view = ProblemView(
            variables=self.variables,
            equality=equality,
            n_eq=layout.n_eq,
            compiled=None,
            jacobian=self._jacobian if self.black_box.has_jac.any() else None,
            stored=lambda: self.stored.latest(1 + count),
            evaluate=None if self.evaluator is None else self._evaluate_now,
            parallelism=task.parallelism,
            tolerance_is_given=task.tolerance_is_given,
            tol=config.tol,
            noise=noise,
            referee=self.archive.referee,
            linear_rows=self._linear_rows,
        )
        self.is_open = True

    def use(self, compiled: Compiled, threads: int) -> None:
        """Let activities know that the problem runs in the kernels."""
        self.view, self.cost = replace(self.view, compiled=compiled, threads=threads), compiled.cost
        if self.method.config.restarts:
            limits, before = self.policy.implied_widths, self.region
            self.region = implied_region(before, self.variables, compiled, self.scales.tolerances, limits)
            if self.region is not before:
                self.view = replace(self.view, implied=self.region.width != before.width)
                self.rescale(replace(self.scales, sizes=self.region.width))

    def calibrate(self, points: Floats, rows: Floats) -> None:
        """Add to the sample of the whole region that spreads and tolerances are taken from."""
        usable = np.isfinite(rows).all(axis=1)
        points, rows = self.variables.project(points[usable]), rows[usable]
        if self.sample is not None:
            points, rows = np.concatenate([self.sample[0], points]), np.concatenate([self.sample[1], rows])
        if len(rows):
            self.sample = points, rows
            self.rescale(self._measured(rows, self.scales))

    def rescale(self, scales: Scales) -> None:
        """Replace the scales by a better estimate."""
        self.scales = scales
        self.archive.rescale(scales)

    def file(self, end: LocalEnd, width: Floats) -> Found | None:
        """Put the end of a search in the archive. Returns the optimum that it is, if any."""
        self.work += end.work / self.cost
        found = self.archive.add(end, width)
        if self.ran_away(end.x, end.row):
            # So far out, doubles resolve a constraint no better than they do its terms.
            rounding = _ROUNDING * self.scales.spreads[1:] * np.abs(end.x / self.scales.sizes).max()
            if (violation(end.row[1:], self.view.equality) <= end.tolerances + rounding).all():
                raise Stop(Status.UNBOUNDED)
        if end.noise is not None or end.sizes is not None or end.jac_is_wrong:
            self._learn(end)
        return found

    def _learn(self, end: LocalEnd) -> None:
        before, best = self.scales, self.archive.best_end
        scales = taught_by(end, before, is_best=best is end or (best is None and end.residuals is not None))
        is_resized = scales.responses is not before.responses
        if is_resized and self.region.is_open:
            # The first sample was drawn from a region of the wrong size, and says nothing about the new one.
            assert scales.responses is not None
            self.region = resized(self.region, self.variables, end.x, scales.sizes, before.sizes)
            self.sample = end.x[None], end.row[None]
            sizes = np.abs(end.row) + scales.responses
            scales = replace(self._measured(np.array([sizes, -sizes]), scales), spreads=scales.responses)
        elif is_resized and self.sample is not None:
            scales = self._measured(self.sample[1], scales)
        self.rescale(scales)

    def charge(self, request: Request) -> None:
        """Count a request as work: points when they are asked for, and a job once it has run."""
        self.work += work_of(request, self.cost)

    def seed(self) -> int:
        """For an activity's own random numbers."""
        return int(self.rng.bit_generator.random_raw()) >> 1

    def ran_away(self, x: Floats, row: Floats) -> bool:
        """Whether a point lies at infinity, with an objective far below those of the first points."""
        if not self.region.is_open or self.sample is None:
            return False
        policy, bound = self.policy, np.where(x < 0, self.variables.lower, self.variables.upper)
        if not ((np.abs(x) > policy.unbounded_share * FAR) & (np.abs(bound) >= FAR)).any():
            return False
        first = self.sample[1][: policy.probes, 0].min()
        return bool(row[0] < first - policy.unbounded_spreads * self.scales.spreads[0])

    def explore(self, turn: int) -> Region:
        """The region for a restart, after moving any open side that the incumbent has come near."""
        if not self.region.is_open:
            return self.region
        if (incumbent := self.archive.incumbent) is not None:
            self.region = self.region.around(incumbent[0])
        return self.region.widened(self.policy.widenings[turn % len(self.policy.widenings)])

    def _measured(self, rows: Floats, scales: Scales) -> Scales:
        rows, failures = without_failures(rows)
        tolerances = self.task.feasibility_tol
        if not tolerances.ndim:  # one for each constraint is taken at its word
            factors = tightening(rows)
            if scales.responses is not None:  # far out in loose bounds, even a small constraint is large
                factors = np.minimum(factors, tightening(np.array([scales.responses, -scales.responses])))
            tolerances = tolerances * factors
        if self.task.named_tolerances and (layout := self.black_box.layout) is not None:
            tolerances = tolerances_by_row(self.task.named_tolerances, layout.names, tolerances)
        return replace(scales, spreads=spreads(rows), tolerances=tolerances, failures=failures)

    def _evaluate_now(self, request: Request) -> Any:
        answer = self.evaluator.evaluate(request)
        self.charge(request)
        return answer

    def _linear_rows(self) -> tuple[Any, Flags]:
        assert self.black_box.layout is not None
        matrix, declared = linear_rows(
            self.black_box.functions, self.black_box.layout, self.variables.all_lower
        )
        return matrix[:, self.variables.free], declared

    def _jacobian(self, x: Floats) -> Any:
        with np.errstate(**self.task.user_errors):
            given = self.black_box.jacobian(self.variables.expand(x))
        return given and (given[0][:, self.variables.free], given[1])
