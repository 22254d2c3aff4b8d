"""One whole search, from the first evaluation to the result."""

from dataclasses import replace

import numpy as np

from hyal._evaluation.gate import Stop
from hyal._model.problem import Problem
from hyal._model.result import Result, Status
from hyal._search.context import Context
from hyal._search.opening import Opening
from hyal._search.optima import Found
from hyal._search.portfolio import Portfolio
from hyal._search.single import run_once
from hyal._search.verdict import choose, conclude


def run_search(problem: Problem, context: Context, not_compiled: str) -> Result:
    """`not_compiled` is the reason, if there is one, not even to try tracing."""
    opening = Opening(problem, context.gate, not_compiled)

    def described(result: Result) -> Result:
        called = "vectorized" if problem.vectorized else "python"
        result.seed = context.gate.black_box.seed
        result.evaluator = called if context.gate.compiled is None else "compiled"
        result.evaluator_note = opening.note
        return result

    try:
        try:
            opening.run(context.region, context.starts, context.rng)
            stopped = None
        except Stop as stop:
            stopped = stop.status
        while True:
            stopped = stopped or _search(context)
            chosen = choose(context, stopped)
            gate = context.gate
            if chosen is None:
                return described(conclude(context, stopped, None))
            # The answer is the real functions' to give. If they differ from the program here, start over.
            x, row, found = chosen
            if gate.compiled is not None or gate.tolerances_at(x) is not gate.tolerances:
                row = gate.real_row(x)
            if gate.compiled is None or (fault := gate.compiled.fault(x[None], row[None])) is None:
                return described(conclude(context, stopped, (x, row, found)))
            opening.give_up(f"at the point found, {fault}")
            gate.use(None)
            context = replace(context, loop=None)
            stopped = None if stopped in (Status.TARGET_REACHED, Status.UNBOUNDED) else stopped
    except KeyboardInterrupt as interrupt:
        chosen = choose(context, Status.INTERRUPTED)
        interrupt.result = described(conclude(context, Status.INTERRUPTED, chosen))  # type: ignore[attr-defined]
        raise


def _search(context: Context) -> Status | None:
    """Why the search was stopped, or None if it ended by its own rule."""
    gate = context.gate
    try:
        if not gate.variables.size:
            if gate.best is not None and gate.referee.standing[0] == 0:
                context.optima.add(
                    Found(*gate.best, np.zeros(len(gate.equality)), None, True), context.region.width
                )
        elif context.method.config.restarts:
            Portfolio(context).run()
        else:
            run_once(context)
    except Stop as stop:
        return stop.status
    return None
