"""IPOPT as a local solver, through casadi's callbacks."""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import import_extra
from hyal._local.entries import entries
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count, positive

OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "error_on_fail": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "inputs_check": False,  # it only prints a warning about surplus equalities
    "ipopt.sb": "yes",
    "ipopt.print_level": 0,
    "ipopt.option_file_name": "",  # or it reads an ipopt.opt that lies in the working folder
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.mu_init": 1e-3,
}


class IPOPT(Settings):
    """The interior-point solver IPOPT. It needs the extra "casadi".

    Args:
        tolerance: on the scaled KKT error. Unset, 1e-11 with exact derivatives and 1e-7 without.
        max_iterations: the most iterations in one solve.
    """

    tolerance: float | None = positive(None)
    max_iterations: int = count(1000, high=2**31 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        import_extra("casadi", "casadi")

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        if not np.isfinite(model.values(x)).all():
            return x
        casadi, bridge = import_extra("casadi", "casadi"), _Bridge(model)
        options = {
            **OPTIONS,
            "ipopt.tol": self.tolerance or (1e-11 if model.exact else 1e-7),
            "ipopt.max_iter": self.max_iterations,
        }
        lowest = np.repeat([0, -np.inf], [model.n_eq, model.n_ineq])
        try:
            with interrupts_kept(functools.partial(setattr, bridge, "error")):
                solver = casadi.nlpsol("hyal", "ipopt", bridge.problem(), options | bridge.options(x))
                found = solver(x0=x, lbx=model.lower, ubx=model.upper, lbg=lowest, ubg=0)["x"]
        finally:
            if bridge.error is not None:
                raise bridge.error
        if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # from another signal's handler, which casadi ran and did not pass on
        return np.clip(found.full().ravel(), model.lower, model.upper)


@contextlib.contextmanager
def interrupts_kept(keep: Callable[[BaseException], None]) -> Iterator[None]:
    """Hand what Ctrl-C raises to `keep`. casadi would take it for one failed solve, and go on."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            keep(error)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


class _Bridge:
    """The model as casadi functions. casadi would swallow an exception, so `error` holds it meanwhile."""

    def __init__(self, model: LocalModel) -> None:
        self.model, self.n, self.m = model, model.lower.size, model.n_eq + model.n_ineq
        self.casadi = import_extra("casadi", "casadi")
        self.error: BaseException | None = None
        self.alive: list[Any] = []  # casadi holds no reference to a callback

    def problem(self) -> Any:
        """The objective and the constraints, as expressions of x."""
        x = self.casadi.MX.sym("x", self.n)
        f, constraints = self._function(lambda x: np.split(self.model.values(x), [1]), [self.n], [1, self.m])(
            x
        )
        return {"x": x, "f": f, "g": constraints}

    def options(self, x: Floats) -> dict[str, Any]:
        """The derivatives, with their patterns read at `x`, and a way to stop."""
        model, n, m = self.model, self.n, self.m
        rows, columns, _ = entries(model.sparse_jacobian(x), 1)
        by_column = np.lexsort((rows, columns))

        def gradient(x: Floats, _: Floats) -> list[Any]:
            matrix = model.sparse_jacobian(x)
            end = matrix.indptr[1]
            return [model.values(x)[0], np.bincount(matrix.indices[:end], matrix.data[:end], n)]

        def jacobian(x: Floats, _: Floats) -> list[Any]:
            return [model.values(x)[1:], entries(model.sparse_jacobian(x), 1).data[by_column]]

        pattern = self.casadi.Sparsity.triplet(m, n, rows.tolist(), columns.tolist())
        # The iterate that casadi hands over is x, f, the constraints, and three kinds of multipliers.
        stop = self._function(lambda *_: [0], [n, 1, m, n, m, 0], [1], on_error=1)
        options = {
            "grad_f": self._function(gradient, [n, 0], [1, n]),
            "jac_g": self._function(jacobian, [n, 0], [m, pattern]),
            "iteration_callback": stop,
        }
        if (sample := model.hessian(x, np.ones(1 + m))) is None:
            return {**options, "ipopt.hessian_approximation": "limited-memory"}
        # The lower triangle by rows is the upper triangle by columns, which is casadi's order.
        i, j, _ = entries(sample.tocsr().sorted_indices())
        i, j = i[j <= i], j[j <= i]

        def hessian(x: Floats, _: Floats, weight: Floats, multipliers: Floats) -> list[Any]:
            data = model.hessian(x, np.concatenate([weight, multipliers]))[i, j] if i.size else np.empty(0)
            return [np.nan_to_num(np.ravel(data), posinf=0, neginf=0)]

        upper = self.casadi.Sparsity.triplet(n, n, j.tolist(), i.tolist())
        return {**options, "hess_lag": self._function(hessian, [n, 0, 1, m], [upper])}

    def _function(
        self,
        function: Callable[..., Any],
        inputs: Sequence[Any],
        outputs: Sequence[Any],
        on_error: float = np.nan,
    ) -> Any:
        """A casadi function of x and more. Each input and output is a length or a pattern."""

        def call(arguments: Sequence[Any], results: Sequence[Any]) -> None:
            found = [on_error] * len(results)
            if self.error is None:
                try:
                    x, *rest = (
                        np.frombuffer(a) if a else np.zeros(n) for a, n in zip(arguments, inputs, strict=True)
                    )
                    if np.isfinite(x).all():
                        found = function(np.clip(x, self.model.lower, self.model.upper), *rest)
                except BaseException as error:
                    self.error = error
            for result, value in zip(results, found, strict=True):
                if result:
                    np.frombuffer(result)[:] = value

        dense = self.casadi.Sparsity.dense
        shapes = ([dense(s) if isinstance(s, int) else s for s in side] for side in (inputs, outputs))
        self.alive.append(_callback_class()(f"hyal_{len(self.alive)}", call, *shapes))
        return self.alive[-1]


@functools.cache
def _callback_class() -> Any:
    base: Any = import_extra("casadi", "casadi").Callback

    class Callback(base):
        def __init__(
            self, name: str, call: Callable[..., None], inputs: list[Any], outputs: list[Any]
        ) -> None:
            super().__init__()
            self._call, self._inputs, self._outputs = call, inputs, outputs
            self.construct(name, {})

        def get_n_in(self) -> int:
            return len(self._inputs)

        def get_n_out(self) -> int:
            return len(self._outputs)

        def get_sparsity_in(self, i: int) -> Any:
            return self._inputs[i]

        def get_sparsity_out(self, i: int) -> Any:
            return self._outputs[i]

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
            self._call(arguments, results)
            return 0

    return Callback
