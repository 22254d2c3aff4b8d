"""Every run ends, hands over its best point, and has the same bits on any number of threads."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import hyal
from hyal import Status
from hyal._search import waves


def rugged(x):
    return np.sum(x**2 - 3 * np.cos(3 * x + 1))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("seed", range(10))
def test_a_function_defined_only_near_the_start(seed):
    problem = hyal.Problem(lambda x: -np.sqrt(1 - np.sum((x - 3) ** 2)), [(-1e6, 1e6)] * 2, x0=[3.2, 3.2])
    result = hyal.solve(problem, seed=seed, max_time=60)
    assert result.status is Status.CONVERGED and result.fun < -1 + 1e-8


@pytest.mark.parametrize("seed", range(100))
def test_a_small_budget_serves_a_compiled_problem(seed):
    result = hyal.solve("drop_wave", seed=seed, max_evals=3000)
    assert result.fun < -0.369 and result.maxcv <= 1e-6


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("compile", [True, False])
def test_a_function_defined_only_far_from_the_origin(compile):
    problem = hyal.Problem(
        lambda x: (x[0] / 3e3 - 1) ** 2,
        [(None, None)],
        ineq=lambda x: 1 - np.log(x[0] - 1e3),
        compile=compile,
    )
    assert hyal.solve(problem, seed=1, max_evals=3000).x == pytest.approx([3e3], rel=1e-4)


def test_a_tiny_budget_goes_to_one_local_solve():
    problem = hyal.Problem(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [(-5, 5)] * 2)
    result = hyal.solve(problem, seed=1, max_evals=60)
    assert (result.evaluator, result.success) == ("compiled", True) and result.fun < 1e-12


@pytest.mark.parametrize("kind", [ValueError, StopIteration, SystemExit, KeyboardInterrupt])
@pytest.mark.parametrize("options", [{}, {"local": "slsqp"}, {"parallelism": 3, "workers": 1}], ids=str)
def test_an_exception_comes_out_as_itself_with_the_best_point(kind, options):
    values, error = [], kind("the licence has expired")

    def objective(x):
        if len(values) == 40:
            raise error
        values.append(rugged(x))
        return values[-1]

    with pytest.raises(kind) as caught:
        hyal.solve(hyal.Problem(objective, [(-5, 5)] * 3, compile=False), seed=0, **options)
    result = caught.value.result
    assert caught.value is error
    assert (result.status, result.success, result.nfev) == (Status.INTERRUPTED, False, 40)
    assert result.fun == pytest.approx(min(values), abs=1e-7)


def test_stop_iteration_from_a_jac_comes_out_as_itself():
    problem = hyal.Problem(rugged, [(-5, 5)] * 2, jac=lambda x: next(iter(())), compile=False)
    with pytest.raises(StopIteration):
        hyal.solve(problem, seed=0)


def test_a_numerical_failure_of_a_users_solver_ends_only_that_solve():
    class Singular:
        def solve(self, model, x):
            return np.linalg.solve(np.zeros((2, 2)), x)

    result = hyal.solve("gomez_levy", local=Singular(), seed=0)
    assert result.fun == pytest.approx(-1.0316284, abs=1e-5)


def test_a_step_that_cannot_pause_is_abandoned_at_the_deadline(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(waves, "_DENSE_STEP_VARIABLES", 0)
    whole = hyal.solve("g07", seed=1)
    monkeypatch.setattr(waves, "run_wave", lambda *arguments: released.wait(600))
    try:
        result = hyal.solve("g07", seed=1, max_time=1)
    finally:
        released.set()
    assert whole.success and result.status is Status.MAX_TIME and np.isfinite(result.fun)


def test_an_exceptions_own_result_is_left_alone():
    class Failed(Exception):
        result = "the solver's log"

    def objective(x):
        if x[0] > 4:
            raise Failed
        return -x[0]

    with pytest.raises(Failed) as caught:
        hyal.solve(hyal.Problem(objective, [(-5, 5)], x0=[0], compile=False), seed=0)
    assert caught.value.result == "the solver's log"


@pytest.mark.parametrize("name", ["drop_wave", "quadratic", "g01", "g17"])
@pytest.mark.parametrize("cap", [None, 20_001])
def test_the_default_gives_the_same_bits_on_any_number_of_threads(name, cap):
    first, *others = (hyal.solve(name, seed=2, threads=threads, max_evals=cap) for threads in (1, 2, 3))
    for other in others:
        assert (other.nfev, other.history.x.tobytes()) == (first.nfev, first.history.x.tobytes())


SOLVES = """
import hashlib, numpy as np, threadpoolctl, hyal

def chain(x):
    return np.sum((x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

def problem(size, **options):
    return hyal.Problem(chain, [(-2, 2)] * size, ineq=lambda x: x[1:] + x[:-1] - 1.5, **options)

def counts():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

before, seen, once = counts(), set(), hyal.Config(max_iterations=1)
for result in (
    hyal.solve(problem(120, compile=False), seed=1, max_evals=700, local="slsqp"),
    hyal.solve(problem(120, compile=False), seed=1, max_evals=1500),
    hyal.solve(problem(12, compile=False), seed=1, max_evals=300, local="trust_region"),
    hyal.solve(problem(400), seed=1, config=once, callback=lambda _: seen.update(counts())),
):
    print(hashlib.sha256(result.history.x.tobytes() + result.x.tobytes()).hexdigest(), result.nfev)
assert seen == counts() == before
"""


def test_the_bits_do_not_depend_on_the_blas_threads():
    def bits(threads):
        names = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
        environment = os.environ | dict.fromkeys(names, str(threads))
        return subprocess.run(
            [sys.executable, "-c", SOLVES], env=environment, check=True, stdout=subprocess.PIPE
        ).stdout

    assert bits(1) == bits(2) != b""
