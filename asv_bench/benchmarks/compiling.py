"""What compiling costs, and whether compile="auto" chooses well between compiling and calling."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import rosen

import hyal
from hyal._evaluation.compiling import compile_problem
from hyal._model.variables import Variables

from .common import SMALL, least, unit

Model = tuple[Callable[[Any], Any], list[tuple[float, float]]]


def fit(points: int) -> Model:
    times = np.linspace(0, 6, points)
    readings = 3 * np.exp(-0.6 * times) + 0.4 + 0.03 * np.random.default_rng(0).normal(size=points)
    bounds = [(0.5, 6.0), (0.05, 3.0), (-1.0, 2.0)]
    return lambda p: np.sum((p[0] * np.exp(-p[1] * times) + p[2] - readings) ** 2), bounds


def logistic(rows: int) -> Model:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, 20))
    labels = np.sign(features @ rng.normal(size=20) + 2 * rng.normal(size=rows))
    return lambda w: np.mean(np.logaddexp(0, -labels * (features @ w))) + 1e-3 * w @ w, [(-5.0, 5.0)] * 20


def quadratic(size: int) -> Model:
    rng = np.random.default_rng(0)
    root, linear = rng.normal(size=(size, size)), rng.normal(size=size)
    matrix = root @ root.T / size + np.eye(size)
    return lambda x: 0.5 * x @ matrix @ x - linear @ x, [(-5.0, 5.0)] * size


def runge_kutta(steps: int) -> Model:
    """A damped pendulum's stiffness and damping, from where it ends."""

    def slope(y: Any, p: Any) -> Any:
        return np.array([y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]])

    def miss(p: Any) -> Any:
        y, h = np.array([1.0, 0.0]), 2 / steps
        for _ in range(steps):
            k1 = slope(y, p)
            k2 = slope(y + h / 2 * k1, p)
            k3 = slope(y + h / 2 * k2, p)
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3, p))
        return np.sum((y - [-0.5, -0.3]) ** 2)

    return miss, [(0.5, 4.0), (0.0, 2.0)]


MODELS: dict[str, Callable[[int], Model]] = {
    "fit": fit,
    "logistic": logistic,
    "quadratic": quadratic,
    "rk4": runge_kutta,
}
CASES = [
    *("fit 1000", "fit 10000", "fit 100000", "logistic 5000"),
    *("quadratic 100", "quadratic 300", "quadratic 500", "rk4 1000"),
]


def cpu_seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


class ArrayCode:
    params = (CASES,)
    param_names = ("model",)
    timeout = 3600

    def setup(self, case: str) -> None:
        name, size = case.split()
        self.model = MODELS[name](10 if SMALL else int(size))
        for choice in (True, False):  # load what either kind of solve imports
            hyal.solve(hyal.Problem(*quadratic(2 if SMALL else 50), compile=choice), seed=1, max_evals=500)

    def seconds(self, compile: Any, most: float = np.inf) -> float:
        """A whole solve; or one that is stopped once it has taken `most`, and so has lost."""
        problem, began = hyal.Problem(*self.model, compile=compile), time.process_time()
        options: dict[str, Any] = {"max_evals": 200 if SMALL else None, "seed": 1, "threads": 1}
        hyal.solve(problem, callback=lambda _: time.process_time() - began > most, **options)
        return time.process_time() - began

    @unit("ratio")
    def track_auto_over_best(self, case: str) -> float:
        """The target is at most 1.5."""
        (auto,) = least(partial(self.seconds, "auto"), repeats=3)
        return auto / min(
            least(*(partial(self.seconds, rival, 1.2 * auto) for rival in (True, False)), repeats=3)
        )


class Minimize:
    @unit("times faster")
    def track_gain_from_auto(self) -> float:
        """On Rosenbrock's function of 20 variables, as in the manual."""
        options: dict[str, Any] = {
            "bounds": [(-5, 5)] * 20,
            "rng": 1,
            "threads": 1,
            "max_evals": 200 if SMALL else None,
        }
        solves = (partial(hyal.minimize, rosen, compile=choice, **options) for choice in (False, "auto"))
        called, compiled = least(*(partial(cpu_seconds, solve) for solve in solves), repeats=3)
        return called / compiled


class Tracing:
    params = (("two variables", "double_integrator"),)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        if name == "double_integrator":
            self.problem = hyal.make("problem", name, nodes=210)
        else:
            self.problem = hyal.Problem(
                lambda x: np.sin(3 * x[0]) + (x[1] - 1) ** 2,
                [(-2, 2), (0, 3)],
                ineq=lambda x: x[0] - x[1] ** 2,
            )

    @unit("milliseconds")
    def track_trace_lower_and_check(self, name: str) -> float:
        variables = Variables(self.problem)
        work = partial(compile_problem, self.problem, variables, np.empty((0, variables.size)))
        return 1e3 * least(partial(cpu_seconds, work), repeats=20)[0]
