"""Changes to one variable at a time, which populations and gradients both tend to miss."""

import numpy as np

from hyal._search.context import Context

_MAX_VARIABLES = 100  # scanned at once


def scan(context: Context) -> None:
    """Move each variable of the best point across its range, ends included; then try all gains together."""
    gate, region, rng = context.gate, context.region, context.rng
    if gate.best is None or gate.referee.standing[0] > 0:
        return
    x, score = gate.best[0], gate.referee.standing[1]
    steps = 32 if gate.compiled else 8
    chosen = rng.permutation(len(x))[:_MAX_VARIABLES]
    shares = (np.arange(-1, steps - 1) + rng.random((len(chosen), 1))) / (steps - 2)
    values = region.lower[chosen, None] + region.width[chosen, None] * np.clip(shares, 0, 1)
    points = np.tile(x, (values.size, 1))
    points[np.arange(values.size), chosen.repeat(steps)] = values.ravel()
    rows = gate.evaluate(points)
    if gate.referee.standing[1] < score:
        scores = np.array([context.optima.score(row) for row in rows]).reshape(values.shape)
        gains = scores.min(axis=1) < score
        x[chosen[gains]] = values[gains, scores[gains].argmin(axis=1)]
        gate.evaluate(x[None])
