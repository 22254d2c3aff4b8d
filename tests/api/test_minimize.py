"""SciPy's arguments, objects and signs."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import coo_matrix, csr_array

import hyal

BOX = [(-5, 5)] * 2


def bowl(x):
    return x[0] ** 2 + x[1] ** 2


def rugged(x):
    return np.sum(x**2 - 10 * np.cos(7 * x))


def never(x):
    pytest.fail("bad input must be refused before any evaluation")


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "INEQ", "fun": lambda x: x[0] + x[1] - 2, "name": "demand"},
        {"type": "eq", "fun": lambda x, b: x[0] + x[1] - b, "jac": lambda x, b: [1, 1], "args": [2]},
        NonlinearConstraint(lambda x: [x[0] + x[1], x[0]], [2, -np.inf], np.inf),
        NonlinearConstraint(lambda x: x[0] + x[1], 2, 3, jac=lambda x: csr_array([[1, 1]])),
        LinearConstraint([1, 1], 2),
        (LinearConstraint(coo_matrix([[1, 1], [0, 0]]), [2, -1], [2, 1]),),
        Bounds(1, np.inf),
        {"demand": LinearConstraint([[-1, -1]], ub=-2)}.values(),
    ],
    ids=lambda constraints: type(constraints).__name__,
)
@pytest.mark.parametrize("way", [{}, {"compile": True}, {"vectorized": True}], ids=str)
def test_forms_of_constraint(constraints, way):
    result = hyal.minimize(bowl, bounds=BOX, constraints=constraints, rng=0, **way)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert (result.evaluator == "compiled") == ("compile" in way)


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        ([3, 3], Bounds(1, 5)),
        (None, Bounds([1, 1], [5, 5])),
        ([3, 3], [(1, None)] * 2),
        (None, np.array([[1, 5]] * 2)),
    ],
)
def test_forms_of_bounds(x0, bounds):
    assert hyal.minimize(bowl, x0, bounds=bounds, constraints=None, seed=0).x == pytest.approx([1, 1])


def test_multipliers_are_in_the_order_and_sign_of_slsqp():
    # With f = |x|^2 / 2 and a limit on each variable, a multiplier is x_i, negated at an upper limit.
    constraints = [
        NonlinearConstraint(lambda x: x[:2], [1, -2], [np.inf, -2]),
        NonlinearConstraint(lambda x: x[2:4], [3, -9], [9, -4]),
        {"type": "eq", "fun": lambda x: x[4] - 5},
    ]
    result = hyal.minimize(lambda x: x @ x / 2, bounds=[(-10, 10)] * 5, constraints=constraints, seed=0)
    assert result.multipliers == pytest.approx([-2, 5, 3, 0, 0, 4, 1], abs=1e-4)
    assert (result.ineq <= 1e-6).all()


def test_as_a_method_of_scipy():
    seen = []
    result = scipy.optimize.minimize(
        lambda x, a: bowl(x - a),
        [0, 0],
        args=2,
        method=hyal.minimize,
        hess=never,
        bounds=BOX,
        constraints=LinearConstraint([1, 1], ub=2),
        tol=1e-8,
        callback=seen.append,
        options={"seed": 1, "maxiter": 500, "disp": False, "integrality": [True, False]},
    )
    assert result.success
    assert (result.seed, result.x.tolist()) == (1, [1, pytest.approx(1)])
    assert seen[-1].shape == (2,)


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: bowl(x - a - b), (1, 2)),
        (lambda x, a, b: bowl(x - a - b), [1, 2]),
        (lambda x, a: bowl(x - a), [3, 3]),
        (lambda x, a: bowl(x - a), 3),
        (lambda x: bowl(x - 3), None),
    ],
)
def test_forms_of_args(fun, args):
    assert hyal.minimize(fun, [0, 0], args, bounds=BOX, seed=0).x == pytest.approx([3, 3], abs=1e-5)


@pytest.mark.parametrize("through_scipy", [False, True])
def test_jac_true_costs_no_further_calls(through_scipy):
    calls = []

    def both(x):
        calls.append(x)
        return bowl(x - 1), 2 * (x - 1)

    if through_scipy:
        result = scipy.optimize.minimize(
            both, [3, 3], method=hyal.minimize, jac=True, bounds=BOX, options={"rng": 0}
        )
    else:
        result = hyal.minimize(both, [3, 3], jac=True, bounds=BOX, rng=0)
    assert len(calls) == result.nfev
    apart = hyal.minimize(lambda x: both(x)[0], [3, 3], jac=lambda x: both(x)[1], bounds=BOX, rng=0)
    assert (result.x.tolist(), result.nfev) == (apart.x.tolist(), apart.nfev)
    assert result.x == pytest.approx([1, 1])


def test_jac_true_gives_the_same_run_on_workers():
    def both(x):
        return rugged(x), 2 * x + 70 * np.sin(7 * x)

    one, two = (hyal.minimize(both, jac=True, bounds=BOX, rng=0, maxfev=150, workers=n) for n in (1, 2))
    assert (one.x.tolist(), one.nfev) == (two.x.tolist(), two.nfev)


def stop(x):
    raise StopIteration


@pytest.mark.parametrize(
    ("callback", "stops"),
    [
        (lambda intermediate_result: intermediate_result.nfev > 0, True),
        (lambda *, intermediate_result: None, False),
        (lambda xk, convergence: convergence < 1, True),
        (lambda xk, convergence=None: convergence == 0, True),
        (lambda xk, state: state.nit > 0, True),
        (lambda xk, scale=2: xk.fill(np.nan), False),
        (lambda xk: True, False),
        (stop, True),
    ],
)
def test_forms_of_callback(callback, stops):
    result = hyal.minimize(bowl, bounds=BOX, callback=callback, seed=0)
    assert (result.status is hyal.Status.CALLBACK, result.success) == (stops, not stops)
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("maxiter", [0, 1, 3])
def test_maxiter_caps_nit(maxiter):
    result = hyal.minimize(rugged, bounds=BOX * 3, options={"maxiter": maxiter}, seed=0)
    assert (result.nit, result.status) == (maxiter, hyal.Status.MAX_ITERATIONS)


@pytest.mark.parametrize(
    "source", [np.random.default_rng, np.random.RandomState, np.random.SeedSequence, int]
)
def test_forms_of_rng(source):
    first, again, other = (hyal.minimize(rugged, bounds=BOX, rng=source(n), maxfev=30) for n in (1, 1, 2))
    assert first.x.tolist() == again.x.tolist()
    assert first.seed == again.seed != other.seed


def test_polish_false_turns_local_steps_off():
    assert not hyal.minimize(bowl, bounds=BOX, polish=False, maxfev=500, seed=0).history.local.any()


def test_an_interrupted_result_has_multipliers():
    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        hyal.minimize(bowl, bounds=BOX, constraints=LinearConstraint([1, 1], 2, 3), callback=interrupt)
    assert caught.value.result.multipliers.shape == (2,)


@pytest.mark.filterwarnings("error")
def test_keep_feasible_warns_on_inequalities_only():
    hyal.minimize(bowl, bounds=BOX, constraints=LinearConstraint([1, 1], 2, 2, keep_feasible=True), maxfev=9)
    with pytest.warns(UserWarning, match="keep_feasible") as caught:
        hyal.minimize(bowl, bounds=BOX, constraints=LinearConstraint([1, 1], 2, keep_feasible=True), maxfev=9)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"x0": BOX, "bounds": None}, "bounds="),
        ({"x0": Bounds(0, 1), "bounds": None}, "bounds="),
        ({"x0": [1, 2, 3]}, "x0 has length 3"),
        ({"bounds": [(0, np.nan)]}, "NaN"),
        ({"popsize": 15}, "population="),
        ({"method": "SLSQP"}, "leave it out"),
        ({"max_eval": 5}, "did you mean 'max_evals'"),
        ({"options": {"maxitr": 5}}, "did you mean 'maxiter'"),
        ({"rng": 1, "seed": 1}, "rng and seed"),
        ({"maxiter": -1}, "maxiter"),
        ({"tol": "small"}, "tol"),
        ({"jac": "exact"}, "jac"),
        ({"callback": lambda: None}, "callback"),
        ({"constraints": never}, "must be a dict"),
        ({"constraints": {"type": ">=", "fun": never}}, "type"),
        ({"constraints": {"type": "eq"}}, "fun"),
        ({"constraints": {"type": "eq", "fun": never, "arg": (1,)}}, "did you mean 'args'"),
        ({"constraints": NonlinearConstraint(never, 2, 1)}, "reversed"),
        ({"constraints": NonlinearConstraint(never, np.nan, 1)}, "NaN"),
        ({"constraints": NonlinearConstraint(never, [0, 0], [1, 1, 1])}, "2 lower limits"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns"),
        ({"constraints": LinearConstraint([1, np.nan], 0)}, "NaN"),
        ({"constraints": Bounds([0, 0, 0], 1)}, "3 limits"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(keywords, words):
    with pytest.raises(hyal.InputError, match=words):
        hyal.minimize(never, **{"bounds": BOX, **keywords})


def test_a_parameter_that_scipy_may_add_is_ignored_while_it_is_none():
    assert hyal.minimize(bowl, [0, 0], bounds=BOX, novelty=None, options={"eps": None}, maxfev=9).nfev == 9


def test_ftol_overrides_tol():
    both, alone = (
        hyal.minimize(rugged, bounds=BOX, rng=0, maxfev=300, ftol=1e-3, tol=tol) for tol in (1e-9, None)
    )
    assert (both.x.tolist(), both.nfev) == (alone.x.tolist(), alone.nfev)


@pytest.mark.parametrize("bounds", [[(2, None)], (2, 9), np.array([[2, 9]])])
def test_one_pair_of_bounds_serves_all_variables(bounds):
    result = hyal.minimize(lambda x: x @ x, [3, 4, 5], bounds=bounds, rng=0, compile=True, threads=1)
    assert result.x == pytest.approx([2, 2, 2])


@pytest.mark.parametrize("seed", range(10))
def test_a_bound_may_be_an_array_of_one_element(seed):
    bounds = [(-np.inf, np.inf), (np.array([1e-6]), np.array([9.0]))]
    result = hyal.minimize(lambda x: np.sum((x - 1) ** 2), [0, 2], bounds=bounds, rng=seed)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


def value_and_slopes(v, centre):
    return (v["a"] - centre) ** 2 + (v["b"] ** 2).sum(axis=0), {"a": 2 * (v["a"] - centre), "b": 2 * v["b"]}


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"compile": True}])
def test_variables_and_constraints_by_name(options):
    seen = []
    result = hyal.minimize(
        value_and_slopes,
        {"a": 0, "b": [1, 1]},
        (3,),
        jac=True,
        bounds={"a": (-5, 5), "b": ([-5, -5], 5)},
        constraints={
            "range": NonlinearConstraint(lambda v: v["a"], -1, 1, jac=lambda v: {"a": 1}),
            "floor": {"type": "ineq", "fun": lambda v, least: v["b"][0] - least, "args": (2,)},
            "tie": LinearConstraint([1, 0, -1], 0, 0),
        },
        callback=seen.append,
        rng=0,
        threads=1,
        **options,
    )
    assert result.success and result.x == pytest.approx([1, 2, 1]) and seen[-1].keys() == {"a", "b"}
    states = {name: row["state"] for name, row in result.to_dict()["constraints"].items()}
    assert states == {"tie": "active", "range (lower)": "slack", "range (upper)": "active", "floor": "active"}


@pytest.mark.parametrize("constraint", [LinearConstraint([1, 1], 0), Bounds(0, 1)])
def test_a_linear_constraint_on_a_choice_is_refused(constraint):
    with pytest.raises(hyal.InputError, match="'size', which is a Choice"):
        hyal.minimize(never, bounds={"a": (0, 1), "size": hyal.Choice([4, 8])}, constraints=constraint)


@pytest.mark.parametrize("way", ["differences", "jac", "compiled"])
def test_the_result_has_the_gradient_and_its_count(way):
    calls = []

    def gradient(x):
        calls.append(x)
        return 2 * x

    result = hyal.minimize(
        lambda x: x @ x,
        bounds=[(1, 5), (-5, 5), (3, 3)],
        constraints=LinearConstraint([0, 1, 0], 2),
        jac=gradient if way == "jac" else None,
        compile=way == "compiled",
        rng=0,
        threads=1,
    )
    assert result.jac == pytest.approx([2, 4, np.nan], rel=1e-5, nan_ok=True)
    assert result.njev == len(calls) and bool(calls) == (way == "jac")


def test_no_evaluation_is_spent_on_the_gradient():
    result = hyal.minimize(bowl, [0, 0], bounds=BOX, maxfev=1)
    assert result.nfev == 1 and np.isnan(result.jac).all()


def test_the_keywords_of_solve_reach_it(monkeypatch):
    monkeypatch.setattr("hyal._api.minimize.solve", lambda problem, **keywords: keywords)
    keywords = {"tol": 1e-3, "parallelism": 4, "evaluation_timeout": 60}
    assert hyal.minimize(never, bounds=BOX, **keywords) == keywords | {"callback": None}
