"""Starts for local solves that bet on good optima lying near each other, as in basin hopping."""

import numpy as np

from hyal._arrays import Floats
from hyal._search.context import Context


def hop(context: Context, x: Floats, width: Floats) -> Floats:
    """A point near the incumbent x, or among the best optima."""
    rng, policy, optima = context.rng, context.policy, context.archive.optima
    kind, (fewest, most) = rng.random(), policy.good_optima
    if kind < policy.centre_hops + policy.lattice_hops and len(optima.found) > fewest:
        good = optima.known.points[: rng.integers(fewest, min(len(optima.found), most) + 1)]
        if kind < policy.centre_hops:
            weights = rng.standard_exponential(len(good))  # uniform on the simplex, once divided by their sum
            return np.add.reduce(good * (weights / weights.sum())[:, None])
        steps = good[rng.integers(len(good))] - good
        neighbour = np.square(steps / width).sum(axis=1).argsort()[rng.integers(1, fewest)]
        return x + (steps[neighbour] if rng.random() < 0.5 else -steps[neighbour])
    shortest, longest = policy.hop_radii
    radius = shortest * (longest / shortest) ** rng.random() * width
    if context.variables.has_integers:
        radius = np.where(context.variables.integer, np.maximum(radius, policy.integer_hop), radius)
    step = radius * rng.standard_normal(len(x))
    if rng.random() < 0.5:
        step *= policy.hop_variables * (rng.permutation(len(x)) < rng.integers(1, policy.hop_variables + 1))
    return x + step
