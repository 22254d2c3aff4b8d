"""pycma's Augmented Lagrangian CMA-ES with IPOP restarts, as Printzios and Chatzilygeroudis ran it."""

import itertools
import math
import threading
import warnings

import cma
import numpy as np

from hyal._arrays import Floats
from hyal._baselines.meter import Meter
from hyal._baselines.scipy_solvers import POLISH_SHARE, descend

STEP_SIZE = 0.25  # sigma_0, in the unit box
GENERATIONS = 5000  # of the first population; all restarts share that many evaluations
RESTARTS = 3

# pycma warns as it goes and keeps its verbosity in a global. Silencing it swaps the process's warning
# filters, which only one thread may do at a time.
_ONE_AT_A_TIME = threading.RLock()


class _Lagrangian(cma.constraints_handler.AugmentedLagrangian):
    """pycma's Augmented Lagrangian, without its log files."""

    def _init_(self) -> None:
        """pycma's constructor would create a folder for its logs here."""
        self.logging = 0


def augmented_cma(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool) -> str:
    """pycma's AL-CMA-ES, restarted from uniform points with twice the population."""
    return _restarted(meter, x, rng, keep_searching, polish=False)


def polished_cma(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool) -> str:
    """pycma's AL-CMA-ES with restarts, and SciPy's SLSQP from the end of each of its runs."""
    return _restarted(meter, x, rng, keep_searching, polish=True)


def _restarted(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool, polish: bool) -> str:
    x = meter.usable_start(x, rng)
    free = int(np.sum(meter.lower < meter.upper))
    if free == 0:
        return "converged"
    size = 4 + math.floor(3 * math.log(free))
    budget = math.inf if keep_searching or meter.max_evals else GENERATIONS * size
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(cma|numpy)(\.|$)")
        for restart in itertools.count() if keep_searching else range(1 + RESTARTS):
            limit = budget
            if polish and meter.max_evals:
                limit = meter.max_evals - POLISH_SHARE * (meter.max_evals - meter.count)
            x = _evolve(meter, x, rng, size << min(restart, 10), limit)
            if polish:
                descend(meter, x)
            if meter.count >= budget:
                return "max_iterations"
            x = rng.uniform(*meter.box)
    return "converged"


def _evolve(meter: Meter, x: Floats, rng: np.random.Generator, size: int, budget: float) -> Floats:
    """One run, and the best point of its last generation.

    The steps are those of pycma's ConstrainedFitnessAL, with its equality flags set.
    """
    free = np.flatnonzero(meter.lower < meter.upper)
    origin, width = meter.box[0][free], (meter.box[1] - meter.box[0])[free]
    lower, upper = (meter.lower[free] - origin) / width, (meter.upper[free] - origin) / width
    idle = int(free.size == 1)  # pycma does not support one variable, so it gets a second that does nothing
    strategy = cma.CMAEvolutionStrategy(
        np.append(np.clip((x[free] - origin) / width, lower, upper), [0.5] * idle),
        STEP_SIZE,
        {
            "popsize": size,
            "bounds": [[*lower, *[0.0] * idle], [*upper, *[1.0] * idle]],
            "maxiter": math.inf,
            "tolstagnation": 0,  # as in pycma's own constrained drivers: the fitness keeps changing
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,  # which leaves NumPy's global generator alone
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,  # the alternative draws from it
            "signals_filename": "",
            "verbose": -9,
        },
    )
    lagrangian = _Lagrangian(strategy.N, np.arange(meter.n_eq + meter.n_ineq) < meter.n_eq)
    point, best = x.copy(), x.copy()
    while not strategy.stop() and meter.count < budget:
        candidates = strategy.ask()
        rows = []
        for candidate in candidates:
            point[free] = origin + width * candidate[: free.size]
            rows.append(meter.row(point))
        usable = np.array([row is not None for row in rows])
        if not usable.any():
            break
        table = np.array([row for row in rows if row is not None])
        f, constraints = table[:, 0], table[:, 1:]
        values = f + [sum(lagrangian(g)) for g in constraints]
        if not np.isfinite(values).all():  # the coefficients have diverged
            break
        fitness = np.full(size, values.max() + np.ptp(values) + 1)
        fitness[usable] = values
        best[free] = origin + width * candidates[fitness.argmin()][: free.size]
        strategy.tell(candidates, fitness.tolist())
        if constraints.size:
            if not lagrangian.is_initialized:
                lagrangian.set_coefficients(f, constraints)
            lagrangian.update(f[values.argmin()], constraints[values.argmin()])
    return meter.project(best)
