"""Every baseline counts honestly, keeps to its caps, and leaves no trace."""

import signal
import threading
import warnings

import numpy as np
import pytest

import hyal
from hyal import _baselines
from hyal._errors import MissingExtraError


@pytest.fixture(params=_baselines.names())
def name(request):
    try:
        _baselines.find(request.param)
    except MissingExtraError as error:
        pytest.skip(str(error))
    return request.param


def on_a_circle(calls=None, maximize=False):
    """The least of x + y on a circle of radius sqrt(2) is -2, at (-1, -1), with multiplier 1/2."""

    def objective(x):
        if calls is not None and x.dtype == float:
            calls.append(tuple(x))
        return (-1 if maximize else 1) * (x[0] + x[1])

    return hyal.Problem(
        objective, [(-2, 2)] * 2, eq=lambda x: x @ x - 2, ineq=lambda x: x[0] - 1.5, maximize=maximize
    )


@pytest.mark.parametrize("maximize", [False, True])
def test_stops_at_a_feasible_point_as_good_as_the_target(name, maximize):
    sign = -1 if maximize else 1
    problem = on_a_circle(maximize=maximize)
    options = {"max_evals": 8000, "feasibility_tol": 1e-3, "keep_searching": True}
    outcome = _baselines.run(name, problem, x0=[-0.5, -1.5], target=sign * -1.99, **options)
    fun, eq, _ = problem.evaluate(outcome.x)
    assert outcome.reached
    assert outcome.fun == fun == outcome.progress.fun[-1]
    assert sign * fun <= -1.99 and outcome.maxcv == abs(eq[0]) <= 1e-3
    assert outcome.progress.evaluations[-1] == outcome.nfev


@pytest.mark.parametrize("budget", [1, 5, 150])
def test_counts_distinct_points_inside_the_bounds_and_spends_the_cap(name, budget):
    calls = []
    outcome = _baselines.run(name, on_a_circle(calls), max_evals=budget, keep_searching=True)
    assert (outcome.nfev, len(set(calls)), outcome.reason) == (budget, budget, "max_evals")
    assert np.abs(calls).max() <= 2


def test_a_time_cap_ends_an_endless_search(name):
    assert _baselines.run(name, on_a_circle(), max_time=0.02, keep_searching=True).reason == "max_time"


def test_repeats_by_seed_and_leaves_nothing_behind(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    state, filters = np.random.get_state(), list(warnings.filters)
    first, second, other = (_baselines.run(name, on_a_circle(), seed=s, max_evals=100) for s in (3, 3, 4))
    assert first.progress.fun.tolist() == second.progress.fun.tolist() != other.progress.fun.tolist()
    np.testing.assert_equal(np.random.get_state(), state)
    assert warnings.filters == filters
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "bounds", [[(-3, 3)], [(None, None), (0, None)], [(-3, 3), (1, 1), (-3, 3)]], ids=["one", "open", "fixed"]
)
def test_unconstrained_problems_with_awkward_bounds(name, bounds):
    problem = hyal.Problem(lambda x: np.sum((x - 1) ** 2), bounds)
    assert _baselines.run(name, problem, target=1e-3, max_evals=3000).reached


def test_a_users_exception_comes_out(name):
    def objective(x):
        if x.dtype == float:
            raise KeyError("no table")
        return x[0]

    with pytest.raises(KeyError, match="no table"):
        _baselines.run(name, hyal.Problem(objective, [(0, 1)] * 2))


@pytest.mark.parametrize("name", ["slsqp", "differential_evolution", "pycma", "pycma_slsqp"], indirect=True)
def test_black_box_with_integers_and_a_failing_region(name):
    problem = hyal.Problem.from_simulation(
        lambda x: (
            (np.nan, None, None) if x[0] < -1 else ((x[0] - 1) ** 2 + (x[1] - 1.8) ** 2, None, x[0] - 2)
        ),
        [(-3, 3), (0, 3)],
        integrality=[False, True],
    )
    outcome = _baselines.run(name, problem, x0=[-2, 0], target=0.041, max_evals=3000, keep_searching=True)
    assert outcome.reached and outcome.x[1] == 2


@pytest.mark.parametrize("name", ["slsqp", "differential_evolution"])
def test_a_loose_tolerance_does_not_displace_the_converged_point(name):
    problem = hyal.Problem(lambda x: 10 * (x[0] + x[1]), [(-2, 2)] * 2, ineq=lambda x: x @ x - 2)
    outcome = _baselines.run(name, problem, feasibility_tol=1e-2, max_evals=1000)
    assert outcome.progress.fun[-1] < -20 - 1e-5
    assert outcome.fun == pytest.approx(-20, abs=1e-6)


def test_no_usable_point_is_not_feasible():
    outcome = _baselines.run("slsqp", hyal.Problem(lambda x: np.nan, [(0, 1)]), max_evals=20)
    assert np.isnan([outcome.fun, outcome.maxcv]).all()


@pytest.mark.parametrize("name", ["ipopt", "ipopt_hessian"], indirect=True)
def test_ipopt_gives_multipliers_and_refuses_black_boxes(name):
    outcome = _baselines.run(name, on_a_circle(), x0=[-0.5, -1.5])
    assert outcome.multipliers == pytest.approx([0.5, 0], abs=1e-6)
    with pytest.raises(hyal.InputError, match="exact derivatives"):
        _baselines.run(name, hyal.Problem(lambda x: x[0], [(0, 1)], compile=False))


@pytest.mark.parametrize("name", ["slsqp", "differential_evolution", "ipopt"], indirect=True)
def test_more_equalities_than_variables(name, capfd):
    problem = hyal.Problem(
        lambda x: x @ x,
        [(-2, 2)] * 2,
        eq=lambda x: np.arange(1, 41) * (x[0] + x[1] - 1),
        ineq=lambda x: -x[0],
    )
    outcome = _baselines.run(name, problem, max_evals=300)
    assert capfd.readouterr() == ("", "")
    if name != "ipopt":  # which gives up on them
        assert outcome.fun == pytest.approx(0.5, abs=1e-4) and outcome.maxcv <= 1e-6


@pytest.mark.parametrize("name", ["pycma_slsqp"], indirect=True)
def test_polishing_gives_pycma_the_digits_that_its_budget_does_not(name):
    plain, polished = (_baselines.run(each, on_a_circle(), max_evals=200) for each in ("pycma", name))
    assert polished.fun == pytest.approx(-2, abs=1e-5) and polished.maxcv <= 1e-6 < plain.maxcv


@pytest.mark.parametrize("name", ["ipopt"], indirect=True)
def test_ipopt_ignores_an_options_file_and_stops_for_ctrl_c(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    assert _baselines.run(name, on_a_circle(), x0=[-0.5, -1.5]).reason == "solve_succeeded"
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for delay in (0.2, 0.23, 0.26):
            with pytest.raises(KeyboardInterrupt):
                threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
                _baselines.run(name, on_a_circle(), keep_searching=True, max_time=20)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)


def test_bare_ipopt_solve():
    pytest.importorskip("casadi")
    from hyal._baselines.ipopt import bare_solve

    problem = hyal.make("problem", "double_integrator")
    assert bare_solve(problem, np.zeros(61))() == pytest.approx(problem.optimum.x[0], abs=1e-5)


def test_casadi_expressions_agree_with_numpy_on_every_operation():
    casadi = pytest.importorskip("casadi")
    from scipy import special

    from hyal._baselines.symbolic import symbolic

    unary = "negative abs square floor ceil rint trunc sign"
    unary += " sin cos exp tan arctan sinh cosh tanh arcsinh expm1 cbrt"
    positive = "sqrt log log1p log2 log10 arcsin arccos arctanh"
    binary = "add subtract multiply divide minimum maximum arctan2 hypot fmod copysign"

    def outputs(x):
        a, b, c = x
        return [
            *(getattr(np, word)(a) for word in unary.split()),
            *(getattr(np, word)(b) for word in positive.split()),
            *(getattr(np, word)(a, b) for word in binary.split()),
            *(np.where(test, a, c) for test in (a < b, b <= a, a == b, a != b)),
            *(np.arccosh(c), b**a, special.erf(a), special.erfc(a)),
        ]

    problem = hyal.Problem(lambda x: x[0], [(-3, 3), (0.1, 0.9), (2, 2)], ineq=outputs)
    x, row, _ = symbolic(problem)
    point = np.array([-1.7, 0.4, 2.0])
    assert casadi.Function("row", [x], [row])(point).full().ravel()[1:] == pytest.approx(
        np.array(outputs(point))
    )
