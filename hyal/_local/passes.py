"""One run of a solver on a freshly scaled model."""

import logging

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._errors import InputError
from hyal._evaluation.blas import OneBlasThread, UsualBlasThreads
from hyal._evaluation.scales import TINY
from hyal._evaluation.steps import Ahead, Evaluate, Request, Steps, blocking
from hyal._kernels.sqp import Wants
from hyal._kernels.stepper import Stepper
from hyal._local.interior import InteriorPoint
from hyal._local.local_problem import EPSILON, LocalProblem
from hyal._local.scaled_model import ScaledModel, Scaling, row_lengths, scaled
from hyal._local.sqp import SQP, check_size
from hyal._local.tangent import are_dependent, restore
from hyal._model.contracts import Local
from hyal._registry.settings import Settings

_WITHIN = 0.5  # the share of each tolerance that a pass may use
_HELD = 1e-2  # Newton steps leave less than this share of a tolerance, if they can
_NEAR_EQUALITY = 1e-5  # in units: a way to an equality that is too short to matter
_SPECULATED = 2  # differences are asked for ahead if they take at most this many rounds
# Slopes say nothing of where runs fail, so steps that lead there creep along the edge for hundreds of
# evaluations. This many failed trials, with no free step between them, show that.
_BLOCKING_TRIALS = 6
# A pass that is blocked within this many units of its start was sent to the edge, and so goes on.
_AT_THE_EDGE = 1e-2
# With exact derivatives, a step of so many units, and a gain of this relative tolerance, are rounding.
_SHORTEST, _NEGLIGIBLE = 1e-12, 1e-13
# Constraints count as redundant within so many errors of the slopes, up to a share that parts real ones.
_REDUNDANT_ERRORS, _MOST_REDUNDANT = 10, 1e-3


def run_pass(
    problem: LocalProblem, solver: Local, x: Floats, row: Floats, reach: float, may_give_up: bool = False
) -> Steps[tuple[Floats, Floats]]:
    """The solver's end, moved onto its constraints, and its row; from x itself if that end is unusable.

    With `may_give_up`, an SQP that runs into failing points stops there, and sets `problem.is_blocked`.
    """
    if np.isnan(row[0]):
        return x, row
    jacobian = yield from problem.jacobian(x, row)
    if type(solver) is SQP and not problem.sparse:
        x, row = yield from _step_sqp(problem, solver, x, row, jacobian, reach, may_give_up)
        return (yield from restore(problem, x, row))
    scaling = Scaling(problem, x, row, jacobian, reach)
    end = (yield from solver.in_kernel(problem, scaling, x)) if type(solver) is InteriorPoint else None
    if end is None:
        end = yield from blocking(
            lambda evaluate: _solve(problem, solver, scaling, evaluate), problem.view.evaluate
        )
    if end.any() and np.isfinite(end).all():
        point = scaling.point(end)
        reached = yield from problem.row(point)
        if not np.isnan(reached[0]):
            x, row = point, reached
    return (yield from restore(problem, x, row))


def _held_equalities(problem: LocalProblem, row: Floats, jacobian: Floats) -> Flags:
    """Those that agree only to within their tolerances, and so are held where they are.

    A wide tolerance also lets in points far from an equality. That is held only once a pass has tried it,
    and only if others can contradict it.
    """
    gaps, lengths = np.abs(row[1:]), row_lengths(jacobian, problem.units)[1:]
    unmet, is_far = problem.equality & (gaps > _HELD * problem.tolerances), gaps > _NEAR_EQUALITY * lengths
    if problem.central and (unmet & is_far).any():
        normals = scaled(jacobian[1:], 1 / np.maximum(lengths, TINY), problem.units)
        if are_dependent(normals[problem.equality]):
            return unmet
    return unmet & ~is_far


def _step_sqp(
    problem: LocalProblem,
    solver: SQP,
    x: Floats,
    row: Floats,
    jacobian: Floats,
    reach: float,
    may_give_up: bool,
) -> Steps[tuple[Floats, Floats]]:
    """Drive the SQP kernel step by step."""
    moving, origin = problem.moving, x
    check_size(len(moving))
    error = (
        0.0
        if problem.exact
        else max(problem.relative_noise, EPSILON) ** (2 / 3 if problem.central else 1 / 2)
    )
    # Noise can make two inequalities that enclose a thin slab contradict each other.
    slack = np.concatenate([[0.0], ~problem.equality * problem.noise[1:]])
    if problem.n_eq and not problem.relative_noise and problem.is_feasible(x, row):
        slack[1:] = np.where(_held_equalities(problem, row, jacobian), row[1:], 0.0)
    is_shifted = bool(slack.any())
    run = Stepper(
        *(x[moving], row - slack, jacobian, problem.n_eq, problem.lower[moving], problem.upper[moving]),
        *(problem.units, np.maximum(_WITHIN * problem.tolerances, 2 * problem.noise[1:])),
        reach=reach,
        shortest=solver.tolerance or max(error, _SHORTEST),
        negligible=max(problem.negligible(row[0], _NEGLIGIBLE), problem.noise[0])
        if problem.central
        else problem.noise[0],
        precision=min(_REDUNDANT_ERRORS * error, _MOST_REDUNDANT),
        noise=problem.noise,
        max_iterations=solver.max_iterations,
        newton=problem.derivatives is not None,
    )

    def placed(part: Floats) -> Floats:
        if problem.whole:
            return part
        point = origin.copy()
        point[moving] = part
        return point

    # Where workers would stand idle, the first trial of a step comes with the differences that follow it.
    speculates = (
        problem.view.parallelism > 1
        and not problem.exact
        and len(x) <= _SPECULATED * problem.view.parallelism
    )
    first_trial, failed_trials = True, 0
    while wants := run.wants:
        if wants == Wants.VALUES:
            x = placed(run.trial)
            if speculates and first_trial:
                yield Ahead(np.vstack([x, problem.differences(row).points(x, problem.central)]))
            row = (yield x[None])[0]
            if may_give_up and problem.has_failed(row):
                failed_trials += 1
                is_away = (np.abs(run.x - origin[moving]) > _AT_THE_EDGE * problem.units).any()
                if is_away and failed_trials >= _BLOCKING_TRIALS:
                    problem.is_blocked = True
                    break
            elif first_trial:
                failed_trials = 0
            run.tell(row - slack if is_shifted else row)
        elif wants == Wants.JACOBIAN:
            run.tell((yield from problem.jacobian(x, row)))
        else:
            run.tell(problem.hessian(x, np.concatenate([[1.0], run.multipliers])).toarray())
        first_trial = wants != Wants.VALUES
    end = placed(run.x)
    end = origin if np.array_equal(end, origin) else end
    return end, (yield from problem.row(end)) if is_shifted else run.row


def _solve(problem: LocalProblem, solver: Local, scaling: Scaling, evaluate: Evaluate) -> Floats:
    """Call a solver with the blocking contract. A numerical failure leaves it at its start."""
    in_kernels = problem.derivatives is not None and problem.view.evaluate is not None

    def outside(request: Request) -> Floats:
        try:
            if in_kernels:
                return evaluate(request)
            with UsualBlasThreads():
                return evaluate(request)
        except Exception as error:
            problem.foreign_error = error
            raise

    size = len(problem.moving)
    try:
        with OneBlasThread(), np.errstate(all="ignore"):
            problem.holds_blas = True
            end = np.array(solver.solve(ScaledModel(problem, scaling, outside), np.zeros(size)), dtype=float)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        # A division by zero in a user's solver is more likely a mistake, which they will want to see.
        is_mistake = isinstance(error, ZeroDivisionError) and not isinstance(solver, Settings)
        if error is problem.foreign_error or is_mistake:
            raise
        logging.getLogger("hyal").info("A local solve has failed: %r.", error)
        return np.zeros(size)
    finally:
        problem.holds_blas = False
    if end.shape != (size,):
        raise InputError(f"{type(solver).__name__}.solve must return {size} numbers, not {end.shape}")
    return end
