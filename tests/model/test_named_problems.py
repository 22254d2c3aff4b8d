"""Variables and constraints by name."""

import pickle
import re

import numpy as np
import pytest
from scipy.optimize import Bounds

import hyal

BOUNDS = {"wall": hyal.Choice([3.2, 1.2, 2.0]), "radius": (1, 8), "feet": (np.zeros((2, 3)), 1)}
FEET = np.arange(1, 7).reshape(2, 3) / 10
DENSITY = {"steel": 7.8, "aluminium": 2.7, "titanium": 4.5}


def cost(v):
    return v["wall"] * v["radius"] + sum((v["feet"][at] - FEET[at]) ** 2 for at in np.ndindex(2, 3))


def stress(v):
    return 100 / (v["wall"] * v["radius"] ** 2) - 1


def first(v):
    return v["a"]


@pytest.mark.parametrize(
    ("options", "evaluator"),
    [
        ({}, "compiled"),
        ({"vectorized": True}, "compiled"),
        ({"compile": False}, "python"),
        ({"compile": False, "vectorized": True}, "vectorized"),
    ],
)
def test_numbers_arrays_and_a_catalogue(options, evaluator):
    problem = hyal.Problem(cost, BOUNDS, ineq={"stress": stress}, **options)
    result = hyal.solve(problem, x0={"wall": 2, "radius": 8, "feet": 0}, seed=1, threads=1, max_evals=400)
    found = result.variables
    assert result.success and result.evaluator == evaluator and list(found) == list(BOUNDS)
    assert (
        found["wall"] == 2.0 and found["radius"] == pytest.approx(50**0.5) and type(found["radius"]) is float
    )
    assert found["feet"] == pytest.approx(FEET, abs=1e-4) and not np.shares_memory(found["feet"], result.x)


def test_names_change_none_of_the_points():
    named = hyal.Problem(lambda v: v["a"] * v["b"][0] + v["b"][1] ** 2, {"a": (-1, 2), "b": ([-1, -2], 3)})
    vector = hyal.Problem(lambda x: x[0] * x[1] + x[2] ** 2, [(-1, 2), (-1, 3), (-2, 3)])
    one, other = (hyal.solve(problem, seed=3, threads=1) for problem in (named, vector))
    assert np.array_equal(one.x, other.x) and one.nfev == other.nfev


@pytest.mark.parametrize("vectorized", [False, True])
def test_labels_reach_the_functions_as_they_are(vectorized):
    def mass(v):
        return np.vectorize(DENSITY.get)(v["metal"]) * v["t"] if vectorized else DENSITY[v["metal"]] * v["t"]

    bounds = {"metal": hyal.Choice(DENSITY), "t": (1, 2)}
    problem = hyal.Problem(
        mass, bounds, ineq=lambda v: (v["metal"] == "aluminium") - 0.5, vectorized=vectorized
    )
    result = hyal.solve(problem, seed=1, threads=1)
    assert result.success and result.variables == {"metal": "titanium", "t": pytest.approx(1)}


@pytest.mark.parametrize("integrality", [["n", "k"], {"n": True, "k": [1, 1], "r": False}, [1, 0, 1, 1]])
def test_integers_are_ints(integrality):
    seen = []
    bounds = {"n": (1, 5), "r": (0, 1), "k": ([0, 0], 3)}
    problem = hyal.Problem(lambda v: seen.append(v) or 0.0, bounds, integrality=integrality)
    problem.evaluate({"n": 2, "r": 1, "k": [3, 0]})
    assert problem.integrality.tolist() == [True, False, True, True]
    assert type(seen[0]["n"]) is int and seen[0]["k"].dtype == np.int64 and isinstance(seen[0]["r"], float)


@pytest.mark.parametrize(
    ("entry", "lower", "upper"),
    [
        (None, [-np.inf], [np.inf]),
        ([0, None], [0], [np.inf]),
        (([0, None], [1, 2]), [0, -np.inf], [1, 2]),
        ([(0, 1), (2, 3)], [0, 2], [1, 3]),
        ([(0, 1)] * 3, [0, 0, 0], [1, 1, 1]),
        (Bounds([0, 1], 2), [0, 1], [2, 2]),
    ],
)
def test_the_forms_of_one_variables_bounds(entry, lower, upper):
    problem = hyal.Problem(first, {"a": entry})
    assert (problem.lower.tolist(), problem.upper.tolist()) == (lower, upper)


def test_points_are_given_by_name_or_as_vectors():
    point, vector = {"radius": 5, "feet": FEET, "wall": 3.2}, [2, 5, *FEET.flat]
    problem = hyal.Problem(
        cost, BOUNDS, x0=[point, point | {"feet": 0}], optimum=hyal.KnownOptimum(16, point)
    )
    assert problem.x0.tolist() == [vector, [2, 5, 0, 0, 0, 0, 0, 0]] and problem.optimum.x.tolist() == [
        vector
    ]
    assert problem.evaluate(point)[0] == problem.evaluate(vector)[0] == 16
    assert problem.evaluate(point | {"wall": np.float32(3.2)})[0] == 16
    assert hyal.solve(problem, x0=point | {"wall": 1.2}, max_evals=1).variables["wall"] == 1.2


def test_a_dict_x0_alone_gives_names_and_shapes():
    problem = hyal.Problem(lambda v: ((v["m"] - FEET) ** 2).sum() + v["a"] ** 2, x0={"a": 1, "m": 0 * FEET})
    assert hyal.solve(problem, seed=1, threads=1).variables["m"] == pytest.approx(FEET, abs=1e-5)


def test_slopes_by_name():
    problem = hyal.Problem(
        first,
        {"a": (0, 1), "b": ([0, 0], 1)},
        ineq={"plain": first, "pair": lambda v: v["a"] * v["b"], "rows": lambda v: [v["a"], v["b"][1]]},
        jac={
            "objective": lambda v: {"a": 1},
            "ineq": {
                "pair": lambda v: {"b": v["a"] * np.eye(2), "a": v["b"]},
                "rows": lambda v: [{"a": 1}, {"b": [0, 1]}],
            },
        },
    )
    objective, plain, pair, rows = (piece.jac for piece in problem._functions.pieces)
    x = np.array([2.0, 3, 4])
    assert plain is None and objective(x).tolist() == [[1, 0, 0]]
    assert pair(x).tolist() == [[3, 2, 0], [4, 0, 2]] and rows(x).tolist() == [[1, 0, 0], [0, 0, 1]]


def test_constraints_are_named_in_the_result_of_a_vector_problem():
    problem = hyal.Problem(
        lambda x: x[0], [(0, 1)] * 2, eq=lambda x: x[1] - 5, ineq={"floor": lambda x: [-1, 2 + x[0]]}
    )
    result = hyal.solve(problem, seed=1, max_evals=200)
    assert list(result.violations) == ["eq[0]", "floor[1]"] and "floor[1] by 2" in result.message


def test_a_simulation_and_a_callback_get_names():
    seen = []
    problem = hyal.Problem.from_simulation(lambda v: (v["a"], None, 0.5 - v["a"]), {"a": (0, 1)})
    result = hyal.solve(problem, seed=1, callback=lambda best: seen.append(best.variables))
    assert result.variables == {"a": pytest.approx(0.5)} and seen[-1].keys() == {"a"}


def test_a_named_problem_pickles_and_shows_the_users_function():
    problem = pickle.loads(pickle.dumps(hyal.Problem(cost, BOUNDS, ineq={"stress": stress})))
    assert problem.evaluate({"wall": 2, "radius": 5, "feet": FEET})[::2] == (10, [1])
    assert problem._functions.pieces[0].function.__wrapped__ is cost


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": {}}, "0 variables"),
        ({"bounds": {1: (0, 1)}}, "must be a name, as text, not 1"),
        ({"bounds": {"a": [1, 2, 3]}}, "hyal.Choice"),
        ({"bounds": {"a": ["steel", "wood"]}}, "hyal.Choice"),
        ({"bounds": [hyal.Choice([1, 2])]}, "where a Choice goes"),
        ({"bounds": {"a": 3}}, "(value, value)"),
        ({"bounds": {"a": ([0, 2], 1)}}, "the bounds of 'a[1]', (2, 1), are reversed"),
        ({"bounds": {"a": ([0, 0], [1, 1, 1])}}, "shapes (2,) and (3,)"),
        ({"bounds": {"a": ([], 1)}}, "holds no number"),
        ({"bounds": {"a": (np.zeros((1000, 1)), np.ones(1000))}}, "1 to 100,000"),
        ({"bounds": {"a": ([0], 1), "a[0]": (0, 1)}}, "two variables are called 'a[0]'"),
        ({"bounds": {"a": (0.2, 0.8)}, "integrality": "a"}, "'a' is an integer"),
        ({"integrality": ["Radius"]}, "did you mean 'radius'"),
        ({"integrality": {"radius": 2}}, "true or false"),
        ({"x0": {"wall": 2, "raduis": 2}}, "did you mean 'radius'"),
        ({"x0": {"wall": 2}}, "x0 has no value for 'radius', 'feet'"),
        ({"x0": {"wall": 2.5, "radius": 2, "feet": 0}}, "x0['wall'] must be one of [1.2, 2.0, 3.2], not 2.5"),
        ({"x0": {"wall": 2, "radius": 2, "feet": FEET.T}}, "x0['feet'] has shape (3, 2)"),
        ({"x0": {"wall": 2, "radius": np.nan, "feet": 0}}, "x0['radius'] must be finite"),
        ({"x0": [1.2, 2, 0, 0, 0, 0, 0, 0]}, "'wall' is a position in its Choice"),
        ({"bounds": [(0, 1)], "x0": {"a": 0}}, "only a dict of bounds gives variables names"),
        ({"eq": {"s": stress}, "ineq": {"s": stress}}, "both have a constraint called 's'"),
        ({"ineq": {"type": "ineq", "fun": stress}}, "go to hyal.minimize"),
        ({"ineq": {"stress": stress}, "jac": {"ineq": {"stres": stress}}}, "did you mean 'stress'"),
        ({"ineq": {"stress": stress}, "jac": {"ineq": stress}}, "a dict with the same names"),
    ],
)
def test_bad_input_is_refused_by_name(options, words):
    with pytest.raises(hyal.InputError, match=re.escape(words)):
        hyal.Problem(cost, **{"bounds": BOUNDS} | options)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([], "at least one"),
        ("steel", "a list"),
        (3, "a list"),
        ([1, np.nan], "finite"),
        ([2, 1, 2.0], "twice"),
    ],
)
def test_a_bad_catalogue_is_refused(values, words):
    with pytest.raises(hyal.InputError, match=words):
        hyal.Choice(values)


def test_a_catalogue_has_the_same_order_in_every_process():
    assert hyal.Choice({"b", "c", "a"}).values == ("a", "b", "c")
    assert hyal.Choice(["b", None, [1]]).values == ("b", None, [1])
    assert [type(value) for value in hyal.Choice(np.array([4, 2])).values] == [int, int]


def test_tolerances_by_name():
    problem = hyal.Problem(first, {"a": (0, 1)}, ineq={"gap": lambda v: [0.1, 0.1], "gap 2": lambda v: 0.1})

    def violated(tolerances):
        return list(hyal.solve(problem, feasibility_tol=tolerances, seed=1, max_evals=9).violations)

    assert violated({"gap": 0.2}) == ["gap 2"]
    assert violated({"gap[1]": 0.01, "gap": 0.2, "gap 2": 0.2}) == ["gap[1]"]
    for tolerances, words in (({"gaps": 1}, "did you mean 'gap'"), ({"gap": 0}, "must be above 0")):
        with pytest.raises(hyal.InputError, match=words):
            violated(tolerances)


def test_an_optimizer_asks_and_is_told_by_name(tmp_path):
    bounds, journal = {"metal": hyal.Choice(DENSITY), "t": (1, 2)}, tmp_path / "run.jsonl"
    optimizer = hyal.Optimizer(bounds, seed=1, journal=journal, max_evals=200)
    with pytest.raises(hyal.InputError, match=r"t = 3\.0 is outside its bounds"):
        optimizer.tell({"metal": "steel", "t": 3}, 1.0)
    while not optimizer.done:
        for v in optimizer.ask(8):
            optimizer.tell(v, DENSITY[v["metal"]] * v["t"], ineq={"thin": 1.5 - v["t"]})
    for result in (optimizer.result(), hyal.Optimizer(bounds, journal=journal).result()):
        assert result.variables == {"metal": "aluminium", "t": pytest.approx(1.5)}
        assert result.to_dict()["constraints"]["thin"]["state"] == "active"


WEIGHTS = np.array([3.0, 1, 2, 5])


@pytest.mark.parametrize(
    ("factor", "entry", "best"),
    [
        (lambda k: DENSITY[k], hyal.Choice(DENSITY), "aluminium"),
        (lambda k: 2 if k == "titanium" else 3, hyal.Choice(DENSITY), "titanium"),
        (lambda k: WEIGHTS[k], hyal.Choice([0, 2, 3]), 2),
        (lambda k: WEIGHTS[k], (0, 3), 1),
        (lambda k: WEIGHTS[k].sum(), ([0, 2], 3), [1, 2]),
        (lambda k: sum(WEIGHTS[i] - 1.5 for i in range(k)), (1, 4), 2),
    ],
)
def test_labels_and_tables_compile(factor, entry, best):
    problem = hyal.Problem(
        lambda v: factor(v["k"]) * v["t"], {"k": entry, "t": (1, 2)}, integrality="k", compile=True
    )
    assert np.array_equal(hyal.solve(problem, seed=1, threads=1).variables["k"], best)


def test_too_many_labels_make_a_black_box():
    problem = hyal.Problem(lambda v: len(v["word"]), {"word": hyal.Choice("a" * n for n in range(1, 100))})
    result = hyal.solve(problem, seed=1, target=1)
    assert (result.evaluator, result.variables) == (
        "python",
        {"word": "a"},
    ) and "labels" in result.evaluator_note
