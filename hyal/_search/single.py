"""The published search: one Augmented Lagrangian run from each starting point."""

from itertools import count

from hyal._search.context import Context
from hyal._search.local_solves import LocalSolves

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
        loop = context.new_loop(inner, context.region, population, x, gate.scales)
        # An iteration is kept back for the local solve; without one, the record's own limit ends the run.
        limit = method.config.max_iterations or _MAX_ITERATIONS
        while not loop.converged and loop.state.iteration <= limit - 2 * context.has_local:
            context.iterate(loop)
        context.settle(loop)
        if context.has_local:
            LocalSolves(context).start_at(loop.x, 1e-3, loop.region.width)
        if turn + 1 >= len(context.starts) and not (context.keep_searching and gate.nfev > before):
            return
