"""IPOPT, from the casadi wheel, with exact derivatives of the traced problem."""

import functools
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from hyal._arrays import Floats
from hyal._baselines.meter import Meter
from hyal._baselines.symbolic import symbolic
from hyal._local.ipopt import interrupts_kept
from hyal._model.problem import Problem

OPTIONS = {
    "ipopt.tol": 1e-7,  # this and max_iter are the paper's
    "ipopt.max_iter": 2000,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",  # or an ipopt.opt in the working folder would change the method
    "inputs_check": False,  # it only prints a warning about surplus equalities
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
}
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


class _Witness(casadi.Callback):
    """A term worth zero that shows the meter each point IPOPT tries, and turns NaN to end the solve."""

    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self.meter = meter
        self.raised: BaseException | None = None
        self.construct("witness", {"is_diff_in": [False], "is_diff_out": [False]})

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self.meter.lower.size)

    def eval(self, arguments: list[Any]) -> list[float]:
        if self.raised is None:
            try:
                self.meter.row(np.array(arguments[0].nonzeros()))
                return [0.0]
            except BaseException as error:  # casadi would print it and go on
                self.raised = error
        return [np.nan]


def ipopt(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool) -> str:
    """IPOPT as in the paper: exact gradients and Jacobians, and a limited-memory Hessian."""
    return _solve(meter, x, rng, keep_searching, "limited-memory")


def ipopt_hessian(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool) -> str:
    """IPOPT with the exact Hessian as well."""
    return _solve(meter, x, rng, keep_searching, "exact")


def _solve(meter: Meter, x: Floats, rng: np.random.Generator, keep_searching: bool, hessian: str) -> str:
    """One solve, which returns its last iterate; or with `keep_searching` more, from uniform points."""
    options = OPTIONS | {"ipopt.hessian_approximation": hessian}
    nlp, limits = _program(meter.problem)
    witness = _Witness(meter)
    point = casadi.MX.sym("x", x.size)
    f, g = casadi.Function("values", [nlp["x"]], [nlp["f"], nlp["g"]])(point)
    watched = {"x": point, "f": f + witness(point), "g": g + witness(point)}
    native = casadi.nlpsol("native", "ipopt", nlp, options)
    derivatives = {
        option: native.get_function(name)
        for option, name in _DERIVATIVES.items()
        if native.has_function(name)
    }
    solver = casadi.nlpsol("watched", "ipopt", watched, options | derivatives | {"no_nlp_grad": True})
    while True:
        with interrupts_kept(functools.partial(setattr, witness, "raised")):
            solution = solver(x0=x, **limits)
        if witness.raised is not None:
            raise witness.raised
        if not keep_searching:
            meter.answer(solution["x"].full().ravel(), solution["lam_g"].full().ravel())
            return solver.stats()["return_status"].lower()
        x = meter.usable_start(rng.uniform(*meter.box), rng)


def bare_solve(problem: Problem, x0: Floats) -> Callable[[], Floats]:
    """Build IPOPT with the exact Hessian. Calling what comes back is the solve alone, and gives its x."""
    nlp, limits = _program(problem)
    solver = casadi.nlpsol("bare", "ipopt", nlp, OPTIONS)
    return lambda: solver(x0=x0, **limits)["x"].full().ravel()


def _program(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    x, row, n_eq = symbolic(problem)
    lower = np.where(np.arange(row.numel() - 1) < n_eq, 0.0, -np.inf)
    limits = {"lbx": problem.lower, "ubx": problem.upper, "lbg": lower, "ubg": 0.0}
    return {"x": x, "f": row[0], "g": row[1:, 0]}, limits
