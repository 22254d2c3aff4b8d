"""Other people's solvers behind one function, so that they can be compared with hyal.

    run(name, problem, *, x0=None, seed=0, max_evals=None, max_time=None, target=None,
        feasibility_tol=1e-6, norm=inf, keep_searching=False) -> Outcome

`name` is one of `names()`. Every baseline pays for distinct points only. To count evaluations to the first
hit, pass `target` and read `outcome.nfev` if `outcome.reached`; `outcome.progress` has the whole course.
`keep_searching=True` restarts until a cap is spent. IPOPT's solve alone, with no Python in it, is
`hyal._baselines.ipopt.bare_solve(problem, x0)`.
"""

from hyal._baselines.meter import Outcome
from hyal._baselines.runner import find, names, packages, restarts, run

__all__ = ["Outcome", "find", "names", "packages", "restarts", "run"]
