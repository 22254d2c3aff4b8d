"""hyal as an AMPL solver: called by the real Pyomo, and from the command line."""

import json
import os
import sysconfig

import pytest
from nl_files import by_hand, pyomo, written

import hyal
from hyal._cli import main


@pytest.fixture
def solver(monkeypatch):
    pyo = pyomo()
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", ""))
    return pyo.SolverFactory("hyal")


def four_rows(sense=1, shifts=(0, 0, 0, 0)):
    """An equality, an upper limit, a lower limit and a range, all active."""
    pyo = pyomo()
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(0.1, 9))
    m.equal = pyo.Constraint(expr=x[0] * x[1] == 2 + shifts[0])
    m.upper = pyo.Constraint(expr=x[1] ** 2 <= 4 + shifts[1])
    m.lower = pyo.Constraint(expr=x[2] + x[0] >= 4 + shifts[2])
    m.range = pyo.Constraint(expr=(2 + shifts[3], x[3] ** 2, 7 + shifts[3]))
    m.f = pyo.Objective(expr=sense * (x[0] ** 2 + (x[1] - 5) ** 2 + x[2] ** 2 + 3 * x[3]), sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def least(equal=0, upper=0, lower=0, range=0):
    """The optimum of `four_rows`, by hand."""
    x1 = (4 + upper) ** 0.5
    x0 = (2 + equal) / x1
    return x0**2 + (x1 - 5) ** 2 + (4 + lower - x0) ** 2 + 3 * (2 + range) ** 0.5


@pytest.mark.parametrize("sense", [1, -1], ids=["minimize", "maximize"])
def test_pyomo_gets_values_and_duals(sense, solver):
    pyo, m = pyomo(), four_rows(sense)
    assert solver.available()
    pyo.assert_optimal_termination(solver.solve(m, options={"seed": 1, "threads": 1}))
    assert [m.x[i].value for i in range(4)] == pytest.approx([1, 2, 3, 2**0.5], abs=1e-6)
    for name in ("equal", "upper", "lower", "range"):
        slope = (least(**{name: 1e-6}) - least(**{name: -1e-6})) / 2e-6
        assert m.dual[getattr(m, name)] == pytest.approx(sense * slope, rel=1e-4)


def test_pyomo_is_told_of_an_infeasible_model(solver):
    pyo, m = pyomo(), four_rows(shifts=(0, 0, 100, 0))
    results = solver.solve(m, options={"seed": 1}, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "not proved" in results.solver.message


def answered(path, *words):
    """The lines of the .sol file, and its status."""
    assert main([str(path), "-AMPL", *words]) == 0
    lines = path.with_suffix(".sol").read_text().splitlines()
    assert lines[-1].startswith("objno 0 ")
    return lines, int(lines[-1].split()[-1])


@pytest.mark.parametrize(
    ("content", "words", "code"),
    [
        (by_hand("o0,o77,v0,o77,v1"), [], 0),
        (by_hand("o0,o77,v0,o77,v1"), ["max_evals=2"], 400),
        (by_hand("o0,o77,v0,o77,v1"), ["target", "100"], 401),
        (by_hand("o0,v0,o77,v1"), [], 300),
        (by_hand("o43,o1,n-1,o77,v1"), [], 500),
        (by_hand("v0").replace("b\n3", "b\n0 2 1"), [], 200),
    ],
    ids=["solved", "limit", "target", "unbounded", "no value", "reversed bounds"],
)
def test_the_status_is_truthful(content, words, code, tmp_path):
    (tmp_path / "a.nl").write_text(content)
    assert answered(tmp_path / "a.nl", "seed=1", *words)[1] == code


def test_a_limit_before_any_feasible_point(tmp_path):
    assert answered(written(four_rows(), tmp_path)[0], "max_evals=2", "seed=1")[1] == 470


def dual_count(lines):
    return int(lines[lines.index("Options") + 6])


@pytest.mark.parametrize(
    ("shift", "words", "code", "count"),
    [
        (0, [], 0, 4),
        (0, ["keep_searching=1", "max_evals=5000"], 1, 4),
        (100, [], 201, 0),
        (0, ["target=100"], 401, 0),
        (0, ["max_evals=2"], 470, 0),
    ],
)
def test_duals_are_written_only_where_a_search_converged(shift, words, code, count, tmp_path):
    lines, status = answered(written(four_rows(shifts=(0, 0, shift, 0)), tmp_path)[0], "seed=1", *words)
    assert (status, dual_count(lines)) == (code, count)


@pytest.mark.parametrize("seed", range(4))
def test_integers_alone_have_no_duals(seed, tmp_path):
    """An evolutionary run that settles there has multipliers, but they are no rates."""
    pyo = pyomo()
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Integers)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1105)
    m.f = pyo.Objective(expr=m.x - 2 * m.y)
    lines, code = answered(written(m, tmp_path)[0], f"seed={seed}")
    assert (code, dual_count(lines)) == (0, 0)


def test_objno_0_seeks_any_feasible_point(tmp_path):
    lines, code = answered(written(four_rows(), tmp_path)[0], "objno=0", "seed=1")
    assert code == 0 and lines[1].startswith("objective 0,")


def test_options_come_from_the_environment_and_then_the_command_line(tmp_path, monkeypatch):
    folder = tmp_path / "with space"
    folder.mkdir()
    (folder / "mine.toml").write_text('version = 1\nextends = "default"\n')
    (tmp_path / "a.nl").write_text(by_hand("o77,v0").replace("g3 1 1 0", "g3 1 3 0 1e-05"))
    monkeypatch.setenv("hyal_options", f'SEED 5  max_evals = 7 wantsol=1 config="{folder / "mine.toml"}"')
    lines, _ = answered(tmp_path / "a", "seed=6", f"config={folder / 'mine.toml'}")  # AMPL leaves off .nl
    assert lines[1].endswith(" 7 evaluations, seed 6")
    assert lines[2:13] == ["", "Options", "5", "1", "3", "0", "0", "0", "2", "2", "1e-05"]


@pytest.mark.parametrize(
    ("option", "words"),
    [("max_tim=3", "did you mean 'max_time'"), ("seed", "needs a value"), ("seed=x", "must be a number")],
)
def test_a_wrong_option_is_an_error_and_writes_nothing(option, words, tmp_path, capsys):
    (tmp_path / "a.nl").write_text(by_hand("o77,v0"))
    assert main([str(tmp_path / "a.nl"), "-AMPL", option]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "a.sol").exists()


def test_the_options_are_listed(capsys):
    assert main(["-="]) == 0
    assert "max_time" in capsys.readouterr().out


def test_hyal_solve_takes_a_file(tmp_path, capsys):
    assert main(["solve", str(written(four_rows(), tmp_path)[0]), "--seed", "1", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["fun"] == pytest.approx(least()) and result["evaluator"] == "compiled"


def test_a_study_takes_a_file_beside_it(tmp_path):
    written(four_rows(), tmp_path)
    (tmp_path / "study.toml").write_text(
        'version = 1\nruns = 2\nsolvers = ["default"]\n'
        f'problems = [{{problem = "model.nl", settings = {{optimum = {least()}}}}}]\n'
    )
    runs = hyal.study.run(tmp_path / "study.toml", tmp_path / "out", jobs=1, figures=False).runs
    assert [run.final_hit for run in runs] == [True, True]
