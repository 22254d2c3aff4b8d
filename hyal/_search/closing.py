"""The last activity of a search: converge on the incumbent, or else lessen its violation."""

import logging

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._inner.runs import InnerRule, start_run
from hyal._lagrangian.loop import Setup
from hyal._model.contracts import Box, Inner, violation
from hyal._search.context import Context
from hyal._search.evolution import Evolution
from hyal._search.local_solves import LocalSolves
from hyal._search.runs import advance, new_loop, population_size, search_name, settle

logger = logging.getLogger("hyal")

_INTEGER_REACH = 1.499  # one whole step each way, with an equal share after rounding


def close_search(context: Context, local: LocalSolves | None, evolution: Evolution) -> Steps[None]:
    """If no search has converged on the incumbent, try a local solve, and then a small population."""
    archive, width = context.archive, context.region.width
    if local is not None and (x := archive.unexplained(width)) is not None:
        yield from local.solve(x, context.policy.final_reach, width, "the best point")
    if not archive.feasible:
        for inner in evolution.inners:
            yield from lessen_violation(context, inner)
    elif (x := archive.unexplained(width)) is not None:
        yield from close_in(context, evolution.inners[-1], x)


def close_in(context: Context, inner: Inner, x: Floats) -> Steps[None]:
    """Search ever smaller boxes around x, which may lie on a kink or a step, until a population settles."""
    policy, variables, name = context.policy, context.variables, search_name(inner)
    logger.info("Starting %s around the best point, after %d evaluations.", name, context.budget.count)
    for share in policy.closing_boxes:
        reach = np.where(variables.integer, _INTEGER_REACH, share * context.region.width)
        region = context.region.around(x).part(x, reach)
        divisors = share * context.scales.spreads
        divisors[1:] *= policy.closing_stiffness
        generations = int(policy.generations(variables.size))
        loop = new_loop(context, Setup(inner, region, x, population_size(context, 0), generations, divisors))
        while not loop.iterate.ended:
            yield from advance(context, loop, name, policy.single_iterations)
        # To settle against a side that is not a bound is no convergence.
        end, margin = loop.iterate.x, policy.side_share * region.width
        below = (end - region.lower < margin) & (region.lower > variables.lower)
        above = (region.upper - end < margin) & (region.upper < variables.upper)
        if (below | above)[~variables.integer].any() or (yield from settle(context, loop)):
            return
        x = (context.archive.incumbent or (x,))[0]


def lessen_violation(context: Context, inner: Inner) -> Steps[None]:
    """Minimize the referee's own measure, until a point is feasible or the search stops gaining."""
    archive, policy, view, region = context.archive, context.policy, context.view, context.region
    if archive.feasible or (incumbent := archive.incumbent) is None:
        return
    logger.info(
        "Starting %s on the violation, after %d evaluations.", search_name(inner), context.budget.count
    )

    def merit(rows: Floats) -> Floats:
        excess = (violation(rows[:, 1:], view.equality) / context.scales.tolerances).max(axis=1)
        return np.where(np.isfinite(rows).all(axis=1), excess, np.inf)

    box = Box(region.lower, region.upper, population_size(context, 0))
    generations = int(policy.violation_generations(context.variables.size))
    start, rng = np.clip(incumbent[0], box.lower, box.upper), np.random.default_rng(context.seed())
    run = start_run(inner, view, box, start, rng, keep=True)
    values = [np.inf] * policy.violation_patience
    for _ in range(policy.violation_rounds):
        _, row = yield from run.minimize(merit, InnerRule(generations, generations, 0.0))
        values.append(float(merit(row[None])[0]))
        if archive.feasible or not values[-1] < (1 - policy.violation_progress) * values.pop(0):
            return
