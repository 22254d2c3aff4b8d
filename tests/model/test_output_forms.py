"""Constraints that return a dict, and the inputs that keep their meaning but get a warning."""

import warnings

import numpy as np
import pytest

import hyal

BOX = [(-2, 2)] * 2


def caught_in(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, caught


def limits(v):
    return {"floor": 1 - v["a"], "sides": [v["b"] - 1, -1 - v["b"]]}


def simulate(v):
    return v["a"] - v["b"], None, limits(v)


@pytest.mark.parametrize(
    ("options", "keywords"),
    [({}, {}), ({"compile": False, "vectorized": True}, {}), (None, {}), (None, {"workers": 2})],
)
def test_a_dict_that_is_returned_names_its_values(options, keywords):
    bounds = {"a": (-2, 2), "b": (-2, 2)}
    if options is None:
        problem = hyal.Problem.from_simulation(simulate, bounds)
    else:
        problem = hyal.Problem(lambda v: v["a"] - v["b"], bounds, ineq=limits, **options)
    result = hyal.solve(problem, seed=1, max_evals=150, threads=1, **keywords)
    states = {name: row["state"] for name, row in result.to_dict()["constraints"].items()}
    assert states == {"floor": "active", "sides[0]": "active", "sides[1]": "slack"}
    assert (result.evaluator == "compiled") == (options == {})
    assert problem.evaluate({"a": 0, "b": 2})[2].tolist() == [1, 1, -3]


def test_keys_may_come_in_any_order_and_a_failure_may_lack_some():
    def simulation(x):
        if x[0] < -1:
            return np.nan, None, {"early": 0.0}
        values = {"low": 0.5 - x[0], "high": x[0] - 1.5}
        return x[0], None, values if x[1] > 0 else dict(reversed(values.items()))

    problem = hyal.Problem.from_simulation(simulation, BOX, x0=[[-2, 1], [0, 1], [1, -1]])
    result = hyal.solve(problem, seed=1, max_evals=300)
    assert list(result.to_dict()["constraints"]) == ["low", "high"]
    assert result.ineq == pytest.approx([0, -1], abs=1e-5)


def test_keys_that_change_are_refused():
    problem = hyal.Problem(
        lambda x: x[0], BOX, ineq=lambda x: {"up" if x[0] > 0 else "down": 0.0}, compile=False
    )
    with pytest.raises(hyal.InputError, match=r"\['up'\] at one point and \['down'\] at another"):
        hyal.solve(problem, x0=[[1, 0], [-1, 0]])


def test_an_exception_tells_the_point_by_name():
    problem = hyal.Problem(
        lambda v: v["raduis"], {"radius": (0, 1), "metal": hyal.Choice(["tin"])}, compile=False
    )
    with pytest.raises(KeyError) as caught:
        hyal.solve(problem, x0={"radius": 0.5, "metal": "tin"})
    assert caught.value.__notes__ == ["hyal called objective with {'radius': 0.5, 'metal': 'tin'}"]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("options", [{}, {"compile": False}, {"compile": False, "vectorized": True}])
def test_a_comparison_as_a_constraint_keeps_its_meaning_and_warns_once(seed, options):
    problem = hyal.Problem(lambda x: -x[0] - x[1], BOX, ineq=lambda x: x[0] + x[1] >= 1, **options)
    result, caught = caught_in(lambda: hyal.solve(problem, seed=seed, max_evals=100, threads=1))
    assert [warning.filename for warning in caught] == [__file__] and result.x.sum() < 1
    assert "True is a violation" in str(caught[0].message) and "return b - a" in str(caught[0].message)


def test_workers_warn_once_in_all_and_in_the_users_process(capfd):
    problem = hyal.Problem.from_simulation(lambda x: (x[0], [x[1] == 0], [x[1], bool(x[0] > 1)]), BOX)
    _, caught = caught_in(lambda: hyal.solve(problem, seed=1, max_evals=30, workers=2))
    assert len(caught) == 1 and "for a == b" in str(caught[0].message) and not capfd.readouterr().err


def test_the_advice_follows_scipys_sign():
    constraint = {"type": "ineq", "fun": lambda x: x[0] >= 1}
    with pytest.warns(UserWarning, match="both satisfy it.*for a >= b, return a - b"):
        hyal.minimize(np.sum, bounds=BOX, constraints=constraint, maxfev=9)


@pytest.mark.parametrize("compile", [True, False])
def test_a_flag_as_a_number_and_an_objective_that_counts_get_no_warning(compile):
    problem = hyal.Problem(lambda x: x[1] > 0, BOX, ineq=lambda x: 1.0 * (x[0] > 1), compile=compile)
    assert not caught_in(lambda: hyal.solve(problem, seed=1, max_evals=30))[1]


@pytest.mark.parametrize("seed", range(10))
def test_a_matrix_x0_without_bounds_is_several_starts_and_warns_once(seed):
    def misfit(x):
        return np.sum((x.ravel() - [1, 2, 3]) ** 2)

    result, caught = caught_in(lambda: hyal.minimize(misfit, np.zeros((3, 1)), rng=seed, maxfev=100))
    assert [warning.filename for warning in caught] == [__file__] and result.x == pytest.approx([2], abs=1e-3)
    assert "np.ravel(x0)" in str(caught[0].message)
    assert not caught_in(lambda: hyal.Problem(misfit, [(None, None)], x0=np.zeros((3, 1))))[1]
