"""The Augmented Lagrangian loop (the paper's Algorithm 1). `_kernels/loop_state.pyx` holds its state."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._inner.runs import InnerRule, InnerRun, KernelRun, start_run
from hyal._kernels.dispatch import kernels
from hyal._kernels.loop_state import Iterate
from hyal._lagrangian.forms import kernel_form, merit_of
from hyal._lagrangian.updates import kernel_of
from hyal._model.contracts import Box, Inner, Lagrangian, Local, LoopState, Multiplier, Penalty
from hyal._model.variables import Region
from hyal._registry.config import Config

# A population that is started anew in each outer iteration needs this many times the generations.
_FRESH_FACTOR = 10
# The iterations that one kernel job may log.
_MOST_ITERATIONS = 64


@dataclass(frozen=True)
class Method:
    """A configuration with its parts made."""

    config: Config
    inners: tuple[Inner, ...]  # they share the evolutionary work
    lagrangian: Lagrangian
    penalty: Penalty
    multiplier: Multiplier
    local: Local | None


@dataclass(frozen=True, eq=False)
class Setup:
    """How one run begins."""

    inner: Inner
    region: Region
    x: Floats  # the warm start
    population: int  # for a search that has none set
    generations: int  # of an outer iteration, where the population lives on and the configuration sets none
    divisors: Floats  # of f, h and g, if the configuration scales them


class Loop:
    """One run. Its `iterate` says where it stands."""

    def __init__(
        self, view: ProblemView, method: Method, scales: Scales, setup: Setup, rng: np.random.Generator
    ) -> None:
        self._view, self._method, self._setup, self._rng = view, method, setup, rng
        self._run: InnerRun | None = None
        self.region = setup.region
        self.evaluations = 0  # so far, about
        self.divisors = setup.divisors if method.config.scaling else np.ones(len(setup.divisors))
        self.iterate = Iterate(
            setup.x,
            view.n_eq,
            self.divisors,
            scales.tolerances,
            method.penalty.initial,
            method.config,
            scales.spreads[0],
            scales.noise[0],
        )
        parts = kernel_form(method.lagrangian), kernel_of(method.multiplier), kernel_of(method.penalty)
        self._kernel_parts: Any = None if view.compiled is None or None in parts else parts

    @property
    def state(self) -> LoopState:
        """The loop as a strategy sees it."""
        return LoopState(self.iterate.iteration, self._view.equality, *self.iterate.arrays)

    @property
    def multipliers(self) -> Floats:
        """In the user's units."""
        return self.iterate.arrays[0] * self.divisors[0] / self.divisors[1:]

    def advance(
        self, iterations: int = 1, evaluations: float = math.inf, narrow: float = 0.0
    ) -> Steps[Floats]:
        """Do one outer iteration; or in the kernels, as many as these limits allow in one job.

        Returns a row for each: `Iterate.snapshot()`, then how many evaluations the job made after it.
        """
        iterate = self.iterate
        if fresh := iterate.needs_population:
            self._begin_population()
        run, config = self._run, self._method.config
        assert run is not None
        usual = self._setup.generations * (1 if run.lives_on else _FRESH_FACTOR)
        rule = InnerRule(config.max_generations or usual, config.inner_patience, config.inner_tol)
        if self._kernel_parts is None or not isinstance(run, KernelRun):
            yield from self._iterate_in_python(run, rule, fresh)
            self.evaluations += rule.generations * self._setup.population
            return np.append(iterate.snapshot(), 0.0)[None]
        merit = kernels.Merit(1.0, *np.empty((4, len(self._view.equality))))
        job = run.job(kernels.OuterIterations, merit, rule)
        affordable = max(1.0, evaluations // (rule.generations * run.population.size))
        form, multiplier, penalty = self._kernel_parts
        job.follow(
            iterate, form, multiplier, penalty, int(min(iterations, affordable, _MOST_ITERATIONS)), narrow
        )
        yield job
        self.evaluations += job.evaluations
        log = job.log
        log[:, -1] = job.evaluations - log[:, -1]
        return log

    def _begin_population(self) -> None:
        self._run = None  # so that two populations are never in memory together
        x = self.iterate.x
        self.region = region = self.region.around(x) if self.iterate.iteration else self.region
        box = Box(region.lower, region.upper, self._setup.population)
        start, keep = np.minimum(np.maximum(x, box.lower), box.upper), self._method.config.keep_population
        self._run = start_run(self._setup.inner, self._view, box, start, self._rng, keep)
        self.iterate.begin_population(region.width, *region.interior, self._run.lives_on)

    def _iterate_in_python(self, run: InnerRun, rule: InnerRule, fresh: bool) -> Steps[None]:
        """The steps of `_kernels/loop.pxi`, for a black box or for a user's parts."""
        iterate, method = self.iterate, self._method
        merit = merit_of(method.lagrangian, self.state, self.divisors)
        x, row = yield from run.minimize(merit, rule)
        if fresh:  # a search that ignores its warm start may not lose it
            new, old = merit(np.array([row, iterate.row]))
            x, row = (iterate.x, iterate.row) if old < new else (x, row)
        if iterate.move_to(x, row, run.members() if run.lives_on else None):
            state = self.state
            multipliers = _checked(method.multiplier, state, -math.inf)
            iterate.conclude_with(multipliers, _checked(method.penalty, state, 0.0))


def _checked(strategy: Any, state: LoopState, floor: float) -> Floats:
    values = np.array(strategy.update(state), dtype=float)
    if values.shape != state.penalties.shape or not (values > floor).all():
        wanted = "positive numbers" if floor == 0 else "numbers"
        raise InputError(
            f"{type(strategy).__name__}.update must give {len(state.penalties)} {wanted}, not {values}"
        )
    return values
