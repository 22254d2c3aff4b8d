"""What `solve` does with functions that can and cannot be traced."""

import ctypes

import numpy as np
import pytest
from scipy import special

import hyal
from hyal._evaluation.compiled import Compiled
from hyal._model.variables import Variables

BOUNDS = [(-2, 3), (-2, 3)]


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def limit(x):
    g = np.zeros(1)
    g[0] = x[0] + x[1] - 2
    return g


def uses_bessel(x):
    return bowl(x) + 0 * special.j0(x[0])


def branches(x):
    return bowl(x) + sum(0.0 for k in range(20) if np.sin(k * x[0] + k**2 * x[1]) > 0)


def uses_c(x):
    return ctypes.c_double(bowl(x)).value


def noisy(x):
    return bowl(x) * (1 + 1e-9 * np.random.default_rng().normal())


def swallows(x):
    try:
        return ctypes.c_double(bowl(x)).value
    except TypeError:
        return 0.0


def tells_symbols_from_numbers(x):
    return bowl(x) if x.dtype == float else -bowl(x)


NOT_COMPILED = [
    (uses_bessel, "j0"),
    (branches, "np.where"),
    (uses_c, "compiled code"),
    (noisy, "noise"),
    (swallows, "plain number"),
    (tells_symbols_from_numbers, "its trace gives"),
]


def assert_solved(result):
    np.testing.assert_allclose(result.x, [0.5, 1.5], atol=1e-2)
    assert result.fun == pytest.approx(bowl(result.x), rel=1e-7)


def test_a_formula_is_compiled():
    result = hyal.solve(hyal.Problem(bowl, BOUNDS, ineq=limit), seed=1)
    assert result.evaluator == "compiled"
    assert not result.evaluator_note
    assert_solved(result)


@pytest.mark.parametrize(("objective", "reason"), NOT_COMPILED)
def test_any_other_function_is_called_as_it_is(objective, reason):
    result = hyal.solve(hyal.Problem(objective, BOUNDS, ineq=limit), seed=1, max_evals=3000)
    assert result.evaluator == "python"
    assert reason in result.evaluator_note
    assert_solved(result)


@pytest.mark.parametrize(("objective", "reason"), NOT_COMPILED)
def test_compile_true_raises_instead(objective, reason):
    with pytest.raises(hyal.InputError, match=reason):
        hyal.solve(hyal.Problem(objective, BOUNDS, compile=True), seed=1)


def test_a_vectorized_function_falls_back_to_batches():
    objective = lambda x: uses_bessel(x)
    problem = hyal.Problem(objective, BOUNDS, ineq=lambda x: x[0] + x[1] - 2, vectorized=True)
    result = hyal.solve(problem, seed=1, max_evals=3000)
    assert result.evaluator == "vectorized"
    assert_solved(result)


def test_compile_false_passes_only_numbers():
    kinds = set()
    problem = hyal.Problem(lambda x: kinds.add(x.dtype) or bowl(x), BOUNDS, compile=False)
    assert hyal.solve(problem, seed=1, max_evals=200).evaluator == "python"
    assert kinds == {np.dtype(float)}


def test_a_trace_that_is_wrong_only_near_the_answer_is_not_believed():
    def objective(x):
        hole = np.where(np.hypot(x[0] - 1, x[1] - 2) < 0.01, 5.0, 0.0)
        return bowl(x) + (hole if x.dtype == float else 0.0)

    result = hyal.solve(hyal.Problem(objective, BOUNDS), seed=1, max_evals=20_000)
    assert result.fun == objective(result.x)
    assert result.fun < 1 or not result.success


def test_the_users_exception_comes_out_of_a_real_call():
    def objective(x):
        raise ValueError(f"no mesh for {x.dtype}")

    with pytest.raises(ValueError, match="no mesh for float64"):
        hyal.solve(hyal.Problem(objective, BOUNDS), seed=1)


def test_a_solve_inside_an_objective():
    def outer(x):
        inner = hyal.Problem(lambda y: (y[0] - x[0]) ** 2 + (x[0] - 1) ** 2, [(-2, 3)])
        return hyal.solve(inner, seed=1, max_evals=300).fun

    result = hyal.solve(hyal.Problem(outer, [(-2, 3)]), seed=1, max_evals=60)
    assert result.evaluator == "python"
    assert "two solves" in result.evaluator_note
    assert result.x == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize("ineq", [None, lambda x: np.sum(x**4) - 1])
def test_a_quadratic_objective_has_one_hessian(ineq):
    root = np.random.default_rng(0).normal(size=(6, 6))
    matrix = root @ root.T + np.eye(6)
    problem = hyal.Problem(lambda x: x @ matrix @ x / 2 - 9 * x.sum(), [(-9, 9)] * 6, ineq=ineq)
    derivatives = Compiled(problem, Variables(problem)).derivatives
    np.testing.assert_allclose(derivatives.objective_hessian, matrix.ravel())
    sparse, dense = (hyal.solve(problem, seed=1, local=local) for local in ("sparse", "sqp"))
    assert sparse.success
    np.testing.assert_allclose(sparse.x, dense.x, atol=1e-6)


@pytest.mark.parametrize(
    "objective", [lambda x: x[0] ** 3, lambda x: abs(x[0]) * x[1], lambda x: x[0] / x[1]]
)
def test_another_objective_has_not(objective):
    problem = hyal.Problem(objective, [(1, 2)] * 2)
    assert Compiled(problem, Variables(problem)).derivatives.objective_hessian is None
