"""Registering, listing and making components."""

import functools
import pickle

import numpy as np
import plain_parts as plain
import pytest

import hyal
from hyal._registry.names import KINDS, factory


@pytest.mark.parametrize("kind", KINDS)
def test_every_entry_of_the_catalogue_loads(kind):
    names = hyal.available(kind)
    assert names and names == sorted(names)
    assert all(callable(factory(kind, name)) for name in names)


def test_a_registered_name_works_in_solve_in_any_letter_case():
    @hyal.register("inner", "Mine")
    class Mine(plain.Lasting):
        pass

    assert hyal.register("Problem", "my ring", plain.ring) is plain.ring
    assert "mine" in hyal.available("inner") and type(hyal.make("INNER", " MINE ")) is Mine
    named = hyal.solve("My Ring", inner="mine", local="none", seed=1, max_evals=500)
    assert np.array_equal(
        named.x, hyal.solve(plain.ring(), inner=Mine(), local="none", seed=1, max_evals=500).x
    )


def test_a_name_is_replaced_only_on_request():
    with pytest.raises(hyal.InputError, match="replace=True"):
        hyal.register("inner", "PSO", plain.Lasting)
    assert isinstance(hyal.make("inner", "pso"), hyal.PSO)
    hyal.register("inner", "pso", plain.Lasting, replace=True)
    assert isinstance(hyal.make("inner", "pso"), plain.Lasting)


@pytest.mark.parametrize("config", ["default", "paper"])
def test_a_replacement_is_not_given_settings_meant_for_the_built_in(config):
    hyal.register("inner", "pso", plain.Lasting, replace=True)
    assert hyal.solve(plain.ring(), config=config, inner="pso", seed=1, max_evals=200).nfev <= 200


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("iner", "x", plain.Lasting), "unknown kind 'iner'; did you mean 'inner'"),
        (("inner", " ", plain.Lasting), "non-empty string"),
        (("inner", "a:b", plain.Lasting), "without ':'"),
        (("inner", plain.Lasting), "non-empty string"),
        (("inner", "x", plain.Lasting()), "takes a class, or a function"),
    ],
)
def test_bad_registrations(arguments, words):
    with pytest.raises(hyal.InputError, match=words):
        hyal.register(*arguments)


def test_make_passes_settings_to_the_factory():
    assert hyal.make("inner", "de", weight=0.5) == hyal.DE(weight=0.5)
    hyal.register("problem", "wide", functools.partial(plain.ring, radius=3))
    assert hyal.make("problem", "wide", name="kept").name == "kept"
    assert hyal.make("problem", "wide").upper.tolist() == [6, 6]
    assert hyal.make("config", "paper", tol=0.5).tol == 0.5


@pytest.mark.parametrize(
    ("kind", "name", "settings", "words"),
    [
        ("problem", "griewank", {}, "unknown problem 'griewank'; did you mean 'griewank2d'"),
        ("inner", "CMA-ES", {}, "did you mean 'cmaes'"),
        ("inner", "zzzz", {}, "known: cem, cmaes, de"),
        ("inner", 3, {}, "must be a string"),
        ("inner", "pso", {"populaton": 9}, "'populaton'; did you mean 'population'"),
        ("problem", "double_integrator", {"node": 9}, "'node'; did you mean 'nodes'"),
        ("config", "paper", {"patients": 9}, "did you mean 'patience'"),
        ("inner", "no_such_module.at_all:Name", {}, "there is no module"),
        ("inner", "a b:Name", {}, "neither a module nor a .py file"),
        ("inner", "no_such_file.py:Name", {}, "there is no file"),
        ("inner", "plain_parts:Lastin", {}, "did you mean 'Lasting'"),
        ("inner", "plain_parts:Search", {}, "missing a required argument: 'box'"),
    ],
)
def test_what_cannot_be_made_says_why(kind, name, settings, words):
    with pytest.raises(hyal.InputError, match=words):
        hyal.make(kind, name, **settings)


def test_a_module_reference():
    assert isinstance(hyal.make("inner", "plain_parts:Lasting"), plain.Lasting)
    assert hyal.make("problem", "plain_parts:ring", radius=2).optimum.fun == -2.8


def test_a_file_runs_once_and_imports_its_neighbours(tmp_path, capsys):
    (tmp_path / "neighbour_of_a_model.py").write_text("HIGH = 7")
    (tmp_path / "my model.py").write_text(
        "import hyal\nfrom neighbour_of_a_model import HIGH\nprint('ran')\n"
        "problem = hyal.Problem(lambda x: x[0], [(0, HIGH)])",
        "utf-8-sig",
    )
    reference = f"{tmp_path / 'my model.py'}:problem"
    assert hyal.make("problem", reference) is hyal.make("problem", reference)
    assert hyal.make("problem", reference).upper == 7
    assert capsys.readouterr().out == "ran\n"
    with pytest.raises(hyal.InputError, match="takes no settings"):
        hyal.make("problem", reference, size=3)


def test_files_of_one_name_stay_apart_and_hide_no_module(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "numpy.py").write_text(f"def name(): return {folder!r}")
        assert hyal.make("inner", f"{tmp_path / folder / 'numpy.py'}:name") == folder
    assert __import__("numpy") is np


def test_an_error_in_a_users_module_comes_out_as_itself_and_can_be_mended(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "needs_a_missing_module.py"
    path.write_text("import a_missing_module")
    for reference in ("needs_a_missing_module:name", f"{path}:name"):
        with pytest.raises(ModuleNotFoundError, match="'a_missing_module'"):
            hyal.make("inner", reference)
    path.write_text("def name(): return 'mended'")
    assert hyal.make("inner", f"{path}:name") == "mended"


@pytest.mark.parametrize(
    "cell",
    [
        '@hyal.register("inner", "mine")\ndef mine():\n    return hyal.DE(population={})',
        '@hyal.register("inner", "mine")\nclass Mine(hyal.DE):\n    population: int = {}',
        'hyal.register("inner", "mine", lambda: hyal.DE(population={}))',
    ],
)
def test_a_notebooks_cell_can_be_edited_and_run_again(cell):
    notebook = {"__name__": "__main__", "hyal": hyal}
    for population in (10, 10, 20):
        exec(compile(cell.format(population), f"cell_{population}.py", "exec"), notebook)
        assert hyal.make("inner", "mine").population == population


def test_another_definition_does_not_take_a_name_in_silence():
    hyal.register("inner", "mine", lambda: hyal.DE())
    for other in (lambda: hyal.PSO(), plain.Lasting):
        with pytest.raises(hyal.InputError, match="replace=True"):
            hyal.register("inner", "mine", other)


@pytest.mark.parametrize("name", hyal.available("problem"))
def test_a_built_in_problem_pickles_with_its_settings_and_changes(name):
    settings = {"double_integrator": {"nodes": 5}, "planted": {"instance": 3}, "g03": {"bands": False}}
    problem = hyal.make("problem", name, **settings.get(name, {}))
    problem.compile = False
    copied = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(problem))))
    x = 0.3 * problem.lower + 0.7 * problem.upper
    assert copied.compile is False and np.array_equal(
        np.hstack(copied.evaluate(x)), np.hstack(problem.evaluate(x))
    )
