"""The command `hyal`, as a user types it."""

import inspect
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import hyal
from hyal._cli import main
from hyal._cli.arguments import parse
from hyal._registry.names import KINDS

SAMPLES = Path(__file__).parents[1] / "samples"
MODEL = """
import hyal
print("loading")
box = [(-2, 2), (-2, 2)]
problem = hyal.Problem(lambda x: x[0] + x[1], box, eq=lambda x: x @ x - 2)
impossible = hyal.Problem(lambda x: x[0], box, ineq=lambda x: 9 - x[0])
undefined = hyal.Problem(lambda x: float("nan"), box)
raising = hyal.Problem(lambda x: {}["key"], box)
named = hyal.Problem(
    lambda v: v["a"],
    {"a": (0, 1), "grade": hyal.Choice(["316L", "304"]), "m": ([[0, 0], [0, 0]], 9)},
    ineq={"floor": lambda v: 0.75 - v["a"]},
    compile=False,
)

def impatient(after):
    calls = iter(range(after))
    def objective(x):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return x @ x
    return hyal.Problem(objective, box, compile=False)
"""


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with a few files, and gives the code and both outputs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("cli_model.py").write_text(MODEL)
    Path("cli_syntax.py").write_text("def (:\n")
    Path("cli_imports.py").write_text("\nimport no_such_package\n")
    Path("cli_exits.py").write_text("raise SystemExit(0)\n")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_flags_are_the_keywords_of_solve(shell):
    flags = "--inner DE --local none --x0 -1,2 --seed 9007199254740993 --max_evals 1e3 --target -1e9"
    _, out, _ = shell(f"solve Rosenbrock2D {flags} --feasibility-tol 1e-5 --json")
    keywords = {"x0": [-1, 2], "seed": 2**53 + 1, "max_evals": 1000, "target": -1e9, "feasibility_tol": 1e-5}
    result = hyal.solve("rosenbrock2d", inner="de", local="none", **keywords)
    printed = strict(out)
    assert (printed["x"], printed["nfev"], printed["seed"]) == (result.x.tolist(), result.nfev, 2**53 + 1)


@pytest.mark.parametrize(
    ("problem", "code", "fun"),
    [("cli_model.py", 0, -2), ("cli_model.py:impossible", 1, 2), ("cli_model.py:undefined", 1, None)],
)
def test_the_code_tells_success_and_the_json_is_strict_and_alone(shell, problem, code, fun):
    returned, out, err = shell(f"solve {problem} --json --seed 1 --max-evals 5000")
    assert (returned, strict(out)["success"], err) == (code, code == 0, "loading\n")
    assert strict(out)["fun"] == pytest.approx(fun, abs=1e-4)


def test_ctrl_c_prints_the_best_so_far(shell):
    code, out, _ = shell("solve cli_model.py:impatient --set after=30 --json")
    assert (code, strict(out)["status"]) == (130, "interrupted")
    assert strict(out)["fun"] == pytest.approx(sum(value**2 for value in strict(out)["x"]))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("", "required"),
        ("solve griewank", "did you mean 'griewank2d'"),
        ("solve griewank2d --colour", "unrecognized"),
        ("solve --max-eval 5 griewank2d", "did you mean --max-evals?"),
        ("solve griewank2d -seed 5", "did you mean --seed?"),
        ("solve griewank2d --jounral=run.jsonl", "did you mean --journal?"),
        ("model.nl", "hyal solve model.nl, or -AMPL"),
        ("slove griewank2d", "did you mean 'solve'"),
        ("solve cli_model.py:named --x0 a=0,grade=317,m=0", "one of ['316L', '304']"),
        ("solve cli_model.py:named --x0 a=0,a=1", "a name twice"),
        ("list inner psoo", "did you mean 'pso'"),
        ("solve griewank2d --max-evals many", "--max-evals"),
        ("solve griewank2d --max-evals 0", "max_evals"),
        ("solve griewank2d --x0 1,2,3", "x0"),
        ("solve griewank2d --inner psoo", "'pso'"),
        ("solve griewank2d --inner cli_imports.py:Search", "failed to load"),
        ("solve griewank2d --config absent.toml", "absent.toml"),
        ("solve double_integrator --set nodes", "KEY=VALUE"),
        ("solve double_integrator --set node=3", "'nodes'"),
        ("solve absent.py:problem", "no file"),
        ("solve cli_model.py:box", "not a hyal.Problem"),
        ("solve cli_model.py:raising", "KeyError: 'key' (cli_model.py, line 8)"),
        ("solve cli_syntax.py:problem", "SyntaxError"),
        ("solve cli_imports.py:problem", "no_such_package' (cli_imports.py, line 2)"),
        ("solve cli_exits.py:problem", "failed to load"),
        ("list colours", "unknown kind"),
        ("study quik --out out", "did you mean 'quick'"),
        ("study quick --out out --solvers nobody", "unknown solver"),
        ("study quick --out cli_model.py --no-figures", "not a folder"),
    ],
)
def test_bad_input_gets_one_line(shell, line, said):
    code, _, err = shell(line)
    assert code == 2 and err.startswith("hyal: ") and said in err and err.count("\n") == 1


def test_run_bare_it_shows_its_help(shell):
    assert "solve one problem" in shell("")[1]


@pytest.mark.parametrize(
    ("problem", "source"),
    [("cli_model.py:raising", '{}["key"]'), ("cli_imports.py", "import no_such_package")],
)
def test_a_models_traceback_is_shown_on_request(shell, problem, source):
    brief, whole = shell(f"solve {problem}")[2], shell(f"solve {problem} --traceback")[2]
    assert "--traceback" in brief and source not in brief and "Traceback" in whole and source in whole


def test_every_keyword_of_solve_has_a_flag():
    for keyword in inspect.signature(hyal.solve).parameters.keys() - {"problem", "callback"}:
        value = [] if keyword in ("keep_searching", "progress") else ["1"]
        assert keyword in parse(["solve", "g01", f"--{keyword}", *value])


def test_a_tolerance_by_name(shell):
    line = (
        "solve cli_model.py:named --x0 a=0.7,grade=304,m=0 --max-evals 1 --feasibility-tol floor=0.1 --json"
    )
    printed = strict(shell(line)[1])
    assert printed["maxcv"] == pytest.approx(0.05) and not printed["violations"]


def test_a_start_by_name(shell):
    _, out, _ = shell(
        "solve cli_model.py:named --x0 'm=[[1, 2], [3, 4]], a=.5,grade=304' --max-evals 1 --json"
    )
    assert strict(out)["variables"] == {"a": 0.5, "grade": "304", "m": [[1, 2], [3, 4]]}
    assert strict(out)["violations"] == {"floor": 0.25}


def test_a_name_or_a_label_may_begin_with_an_equals_sign(shell):
    Path("signs.py").write_text(
        "import hyal\n"
        "bounds = {'m': hyal.Choice(['a', '=b']), '=cmd': (0, 1)}\n"
        "problem = hyal.Problem(lambda v: v['=cmd'], bounds, compile=False)"
    )
    _, out, _ = shell("solve signs.py --x0 'm==b, =cmd = 0.5' --max-evals 1 --json")
    assert strict(out)["variables"] == {"m": "=b", "=cmd": 0.5}
    code, _, err = shell("solve signs.py --x0 0.5,m=a")
    assert code == 2 and "NAME=VALUE for every value" in err


def keeps_the_form(new, old):
    """Whether a program that reads `old` finds each of its fields in `new`, with the same type."""
    if isinstance(old, dict):
        return all(key in new and keeps_the_form(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return bool(new) == bool(old) and all(map(keeps_the_form, new, old))
    return type(new) is type(old)


def test_the_json_has_all_that_version_1_had(shell):
    sample = strict((SAMPLES / "result_v1.json").read_text("utf-8"))
    printed = strict(shell("solve linear_polynomial --seed 1 --json")[1])
    assert keeps_the_form(printed, sample) and (printed["version"], printed["status"]) == (1, "converged")
    for field in ("x", "fun", "ineq_multipliers"):
        assert printed[field] == pytest.approx(sample[field], rel=1e-5)


def test_plot_is_checked_first_and_then_written(shell):
    pytest.importorskip("matplotlib")
    for path in ("run.txt", "absent/run.png"):
        assert shell(f"solve gomez_levy --plot {path}")[:2] == (2, "")
    assert shell("solve gomez_levy --seed 1 --plot run.png")[0] == 0
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("package", "line", "extra"),
    [
        ("matplotlib", "solve gomez_levy --plot run.png", "plot"),
        ("casadi", "study quick --out out --no-figures", "baselines"),
    ],
)
def test_a_missing_extra_is_named(shell, monkeypatch, package, line, extra):
    monkeypatch.setitem(sys.modules, package, None)
    code, out, err = shell(line)
    assert (code, out) == (2, "") and f".[{extra}]" in err


def test_list_has_a_line_for_everything(shell):
    listed = {tuple(line.split()[:2]) for line in shell("list")[1].splitlines()}
    assert listed >= {(kind, name) for kind in KINDS for name in hyal.available(kind)}
    assert listed >= {("baseline", "ipopt"), ("study", "paper")}
    assert {line.split()[0] for line in shell("list Studies")[1].splitlines()} == {"study"}


def test_list_gives_sizes_optima_and_settings(shell):
    assert "[13 variables, 9 ineq, optimum -15; bands=True]" in shell("list problems")[1]
    assert "crossover=0.9" in shell("list inner")[1] and "A number from 0 to 1" in shell("list inner DE")[1]


def test_study_runs_what_the_flags_leave(shell):
    flags = "--out out --problems ridge --solvers slsqp --runs 1 --jobs 1 --no-figures"
    code, out, _ = shell(f"study {shlex.quote(str(SAMPLES / 'study.toml'))} {flags}")
    assert code == 0 and out.split()[:5] == ["final", "hits", "slsqp", "ridge", "1/1"]
    assert Path("out/report.html").is_file()


def test_python_dash_m_passes_the_code_on():
    done = subprocess.run([sys.executable, "-m", "hyal", "solve"], capture_output=True, text=True)
    assert done.returncode == 2 and "problem" in done.stderr
