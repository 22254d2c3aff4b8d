"""Changes to one variable at a time, which populations and gradients both tend to miss."""

import numpy as np

from hyal._evaluation.steps import Steps
from hyal._search.context import Context


def scan(context: Context) -> Steps[None]:
    """Move each variable of the incumbent across its range, ends included; then try all gains together."""
    archive, region, rng, steps = context.archive, context.region, context.rng, context.policy.scan_values
    if not steps or not archive.feasible or (incumbent := archive.incumbent) is None:
        return
    x, score = incumbent[0].copy(), archive.standing[1]
    chosen = rng.permutation(len(x))[: context.policy.scan_variables]
    shares = (np.arange(-1, steps - 1) + rng.random((len(chosen), 1))) / (steps - 2)
    values = region.lower[chosen, None] + region.width[chosen, None] * np.minimum(np.maximum(shares, 0), 1)
    points = x[None].repeat(values.size, axis=0)
    points[np.arange(values.size), chosen.repeat(steps)] = values.ravel()
    rows = yield points
    if archive.standing[1] < score:
        scores = np.array([archive.score(row) for row in rows]).reshape(values.shape)
        gains = scores.min(axis=1) < score
        x[chosen[gains]] = values[gains, scores[gains].argmin(axis=1)]
        yield x[None]
