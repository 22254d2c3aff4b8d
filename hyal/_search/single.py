"""The published search: one Augmented Lagrangian run from each starting point."""

from itertools import count

from hyal._lagrangian.loop import Loop
from hyal._search.context import Context
from hyal._search.local_solves import LocalSolves
from hyal._search.optima import Found

# Outer iterations a run, where the configuration sets no limit on the whole search.
_MAX_ITERATIONS = 2000


def run_once(context: Context) -> None:
    """With `keep_searching`, further runs from random points follow."""
    gate, method = context.gate, context.method
    if method.config.scaling:
        gate.calibrate(gate.evaluate(context.region.sample(context.rng, 32)))
    population = max(64, min(10 * gate.variables.size, 512))
    for turn in count():
        before = gate.nfev
        x = context.starts[turn] if turn < len(context.starts) else context.region.sample(context.rng, 1)[0]
        inner = method.inners[turn % len(method.inners)]
        loop = Loop(gate, method, inner, context.region, population, x, context.rng)
        while not loop.converged and (method.config.max_iterations or loop.state.iteration < _MAX_ITERATIONS):
            context.iterate(loop)
        x = gate.variables.project(loop.x)
        if loop.converged:
            context.optima.add(Found(x, loop.row, loop.multipliers, None, True), loop.region.width)
        if method.local is not None and not gate.variables.integer.all():
            LocalSolves(context).start_at(x, 1e-3, loop.region.width)
        if turn + 1 >= len(context.starts) and not (context.keep_searching and gate.nfev > before):
            return
