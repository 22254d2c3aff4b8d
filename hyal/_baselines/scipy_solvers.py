"""SciPy's SLSQP from random starts, and its differential evolution."""

import itertools
import warnings

import numpy as np
from scipy import optimize

from hyal._arrays import Floats
from hyal._baselines.meter import Meter

STARTS = 100
UNUSABLE_VALUE = 1e30  # finite, so that a line search backs away from it
POLISH_SHARE = 0.1  # of the evaluations left, kept back from a population for SLSQP

# Older SciPy warns whenever rounding takes a step of SLSQP past a bound, which the meter undoes anyway.
warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning, r"scipy\.optimize\.")


def restarted_slsqp(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool) -> str:
    """SciPy's SLSQP, restarted from uniform points until max_evals, or else 100 times."""
    for _ in itertools.count() if keep_searching or meter.max_evals else range(STARTS):
        descend(meter, meter.usable_start(x, rng))
        x = rng.uniform(*meter.box)
    return "max_iterations"


def differential_evolution(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool) -> str:
    """SciPy's differential evolution, with equalities as bands and SLSQP to polish."""
    while True:
        x = np.clip(meter.usable_start(x, rng), *meter.box)
        size, generations = 15 * x.size, 1000
        if meter.max_evals is not None:
            generations = max(1, int((1 - POLISH_SHARE) * (meter.max_evals - meter.count) / size) - 1)
        band = np.full(meter.n_eq, _band(meter))
        constraint = optimize.NonlinearConstraint(
            lambda x: _finite_row(meter, x)[1:],
            np.concatenate([-band, np.full(meter.n_ineq, -np.inf)]),
            np.concatenate([band, np.zeros(meter.n_ineq)]),
        )
        margin = 1e-12 * (meter.box[1] - meter.box[0])  # SciPy refuses an x0 that rounds out of its unit box
        result = optimize.differential_evolution(
            lambda x: _finite_row(meter, x)[0],
            optimize.Bounds(*meter.box),
            constraints=constraint if meter.n_eq + meter.n_ineq else (),
            x0=np.clip(x, meter.box[0] + margin, meter.box[1] - margin),
            integrality=meter.integer,
            maxiter=generations,
            tol=1e-8,
            atol=1e-10,
            polish=False,
            seed=rng,
        )
        descend(meter, result.x)
        if not keep_searching:
            return "converged" if result.success else "max_iterations"
        x = rng.uniform(*meter.box)


def _band(meter: Meter) -> float:
    """How far from zero all the equalities may be at a feasible point."""
    return meter.tolerance / max(1, meter.n_eq) ** (1 / meter.norm)


def _finite_row(meter: Meter, x: Floats) -> Floats:
    row = meter.row(x)
    return np.full(1 + meter.n_eq + meter.n_ineq, UNUSABLE_VALUE) if row is None else row


def descend(meter: Meter, x: Floats) -> None:
    """One SLSQP solve with finite differences. The objective and the constraints share their points."""
    split = 1 + meter.n_eq
    constraints = []
    if meter.n_eq > np.sum(meter.lower < meter.upper):
        # SLSQP refuses more equalities than variables, and first overruns its workspace (SciPy issue 25665).
        for sign in (1, -1):
            constraints.append(
                {
                    "type": "ineq",
                    "fun": lambda x, s=sign: _band(meter) / 2 + s * _finite_row(meter, x)[1:split],
                }
            )
    elif meter.n_eq:
        constraints.append({"type": "eq", "fun": lambda x: _finite_row(meter, x)[1:split]})
    if meter.n_ineq:
        constraints.append({"type": "ineq", "fun": lambda x: -_finite_row(meter, x)[split:]})
    result = optimize.minimize(
        lambda x: _finite_row(meter, x)[0],
        x,
        method="SLSQP",
        bounds=optimize.Bounds(meter.lower, meter.upper),
        constraints=constraints,
        options={"maxiter": 300, "ftol": 1e-9},
    )
    if result.success:
        meter.settle(result.x)
