"""When no feasible point is known: minimize the largest violation, whatever the objective."""

import numpy as np

from hyal._arrays import Floats
from hyal._inner.runs import InnerRule, start_run
from hyal._model.contracts import Box, violation
from hyal._search.context import Context

_ROUNDS = 40


def lessen_violation(context: Context) -> None:
    """Run each inner search on the referee's own measure, until a point is feasible or it stops gaining."""
    gate, region = context.gate, context.region

    def merit(rows: Floats) -> Floats:
        excess = (violation(rows[:, 1:], gate.equality) / gate.tolerances).max(axis=1)
        return np.where(np.isfinite(rows).all(axis=1), excess, np.inf)

    size = gate.variables.size
    box = Box(region.lower, region.upper, 64 if gate.compiled else 24)
    rule = InnerRule(generations=20 + min(size, 40), patience=100, tol=0.0)
    for inner in context.method.inners[: 1 if size > 200 else None]:
        best = gate.best
        if best is None:
            return
        run = start_run(inner, gate, box, np.clip(best[0], box.lower, box.upper), context.rng, keep=True)
        values = [np.inf] * 3
        for _ in range(_ROUNDS):
            if gate.referee.standing[0] == 0:
                return
            values.append(float(merit(run.minimize(merit, rule)[1][None])[0]))
            if not values[-1] < (1 - 1e-9) * values[-4]:
                break
