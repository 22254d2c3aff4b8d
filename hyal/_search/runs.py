"""What every plan does with an Augmented Lagrangian run: begin it, advance it, and file its end."""

import math
from dataclasses import replace

import numpy as np

from hyal._evaluation.steps import Steps
from hyal._lagrangian.loop import Loop, Setup
from hyal._local.outcome import LocalEnd, Start
from hyal._local.settled import confirm_settled
from hyal._local.solve import local_solve
from hyal._model.contracts import Inner
from hyal._search.context import Context
from hyal._search.optima import Found

# Populations are whole multiples of these: a block of the kernels, and PSO's smallest neighbourhood.
_BLOCK, _GROUP = 64, 8
_MOST_DOUBLINGS = 20  # far past every limit


def search_name(inner: Inner) -> str:
    """What the history and the log call an inner search."""
    return type(inner).__name__.lower()


def population_size(context: Context, restarts: int) -> int:
    """It doubles with each restart, up to a limit that is higher where evaluations are cheap."""
    policy, size = context.policy, context.variables.size
    wanted = policy.first_population(size)
    if restarts:
        wanted = max(2 * wanted, policy.generation_cost / context.cost) * 2 ** min(
            restarts - 1, _MOST_DOUBLINGS
        )
    unit = _BLOCK if context.view.compiled is not None and wanted > _BLOCK / 2 else _GROUP
    limit = policy.most_population(size) * min(context.cheapness, policy.cheap_population)
    memory = policy.population_numbers / (4 * size + 3 * len(context.view.equality))
    return unit * max(1, round(min(wanted, limit, memory) / unit))


def new_loop(context: Context, setup: Setup) -> Loop:
    """A run with a random stream of its own."""
    return Loop(context.view, context.method, context.scales, setup, np.random.default_rng(context.seed()))


def advance(
    context: Context,
    loop: Loop,
    name: str,
    iterations: int = 1,
    evaluations: float = math.inf,
    narrow: float = 0.0,
) -> Steps[None]:
    """Let a run go on, as `Loop.advance` does, and put its iterations on the record."""
    archive, iterate, size = context.archive, loop.iterate, context.variables.size
    context.record.permit()
    context.loop = loop
    excess, score = archive.standing
    # Only restarts can make use of a run that ends early.
    iterate.best_score = score if excess == 0 and context.method.config.restarts else math.nan
    if (best := archive.optima.best) is not None and best.end.residuals is not None:
        iterate.known_value, iterate.known_gap = best.score, archive.optima.gap(best.score)
    outputs = len(context.scales.spreads)
    first, second = size + outputs, size + 2 * outputs - 1
    for entry in (yield from loop.advance(iterations, evaluations, narrow)):
        parts = entry[:size], entry[size:first], entry[first:second], entry[second:-1]
        context.record.add(context, name, *parts, evaluations_since=int(entry[-1]))


def settle(context: Context, loop: Loop) -> Steps[Found | None]:
    """File a run's iterate as an optimum, if the run has converged.

    A population also collapses in a narrow valley, on a plateau and on a lucky sample. So an iterate that
    would be the best optimum must also withstand a local solve, and a look at its neighbours.
    """
    if not loop.iterate.converged or (context.scales.noisy and context.has_local):
        return None
    x, row, width = context.variables.project(loop.iterate.x), loop.iterate.row, loop.region.width
    optima, config = context.archive.optima, context.method.config
    certified = not (config.restarts or config.scaling)  # the published method goes by its own rule alone
    end = LocalEnd(x, row, loop.multipliers, None, True, False, context.scales.tolerances)
    if not certified and optima.score(end) < optima.known.cutoff:
        start = Start(x, context.region.width, context.policy.final_reach, optima.known, context.seed())
        if context.has_local and context.method.local is not None:
            solved = yield from local_solve(context.view, context.method.local, context.scales, start)
            found = context.file(solved, width)
            if solved.certified or context.archive.score(solved.row) < row[0] - optima.gap(row[0]):
                return found
        if not (certified := (yield from confirm_settled(context.view, context.scales, start))):
            return None
    return context.file(replace(end, certified=certified), width)
