"""Whole runs on a simulator that is killed, hangs, raises, or was begun by the first release."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import numpy as np
import pytest

import hyal

SAMPLES = Path(__file__).parents[1] / "samples"
BOX = [(-3, 3)] * 2
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")

MODEL = """
import os, time, numpy as np, hyal

def simulate(x):
    with open("calls", "a") as file:
        file.write(f"{x.tolist()}\\n")
    time.sleep(float(os.environ["PAUSE"]) * np.random.random())
    return np.sum(x**2 - 3 * np.cos(7 * x)), None, [1 - x[0] - x[1]]

problem = hyal.Problem.from_simulation(simulate, [(-3, 3)] * 3)
"""


def command(folder, flags, pause, before=""):
    """`hyal solve --json` on the model, running."""
    (folder / "model.py").write_text(MODEL + before)
    (folder / "calls").touch()
    return subprocess.Popen(
        [sys.executable, "-m", "hyal", "solve", "model.py", "--json", "--keep-searching", *flags.split()],
        cwd=folder,
        env=os.environ | {"PAUSE": str(pause)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def calls(folder):
    return (folder / "calls").read_text().splitlines()


def wait_for_calls(process, folder, count):
    while len(calls(folder)) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


@posix
def test_a_killed_run_with_parallelism_pays_again_only_for_points_in_flight(tmp_path):
    flags, journal = "--parallelism 4 --max-evals 300 --journal run.jsonl", tmp_path / "run.jsonl"
    with command(tmp_path, flags, 0.02) as process:
        wait_for_calls(process, tmp_path, 100)
        process.kill()
        process.communicate(timeout=60)
    before = journal.read_bytes().rpartition(b"\n")[0]
    result = json.loads(command(tmp_path, flags, 0).communicate(timeout=120)[0])
    table = hyal.read_journal(journal)
    assert journal.read_bytes().startswith(before)
    assert result["nfev"] == len(table["fun"]) == 300
    assert len(calls(tmp_path)) <= 300 + 4 + 1  # those in flight, and the check of the journal
    assert result["fun"] <= table["fun"][table["ineq"] <= 0].min()


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 143), ("SIGINT", 130)])
def test_the_command_prints_its_best_point_however_many_signals_come(tmp_path, name, code):
    with command(tmp_path, "--parallelism 2 --max-time 100", 0.01) as process:
        wait_for_calls(process, tmp_path, 30)
        for _ in range(5):
            process.send_signal(getattr(signal, name))
            time.sleep(0.001)
        result = json.loads(process.communicate(timeout=60)[0])
    # One that comes after the printing ends the process, for which a shell shows the same code.
    assert process.returncode in (code, 128 - code)
    assert result["nfev"] >= 28 and np.isfinite(result["fun"])


@posix
@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("solve model.py --max-evals 9 --workers 2", 1),  # Ctrl-C is the parent's alone, so the run goes on
        ("solve spawned.py --max-evals 9 --workers 2", 1),
        ("study quick --solvers default --runs 1 --jobs 2 --no-figures", 130),
    ],
)
def test_ctrl_c_while_a_worker_imports_prints_no_traceback(tmp_path, arguments, code):
    (tmp_path / "sitecustomize.py").write_text(
        "import signal, sys\nif '--pipe' in sys.orig_argv: signal.raise_signal(signal.SIGINT)"
    )
    model = (
        "import signal, hyal\n"
        "def objective(x):\n"
        "    assert not signal.pthread_sigmask(signal.SIG_BLOCK, ())\n"
        "    return x[0]\n"
        "problem = hyal.Problem(objective, [(0, 1)] * 9)\n"
    )
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "spawned.py").write_text(
        model + "from hyal._evaluation import processes\nprocesses.FORKS = False"
    )
    done = subprocess.run(
        [sys.executable, "-m", "hyal", *arguments.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
        capture_output=True,
        text=True,
        timeout=120,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert done.returncode == code and "Traceback" not in done.stdout + done.stderr, done.stderr


@posix
def test_the_command_prints_its_best_point_when_the_disk_is_full(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))"
    with command(tmp_path, "--max-evals 300 --journal run.jsonl", 0, limit) as process:
        output, error = process.communicate(timeout=60)
    assert process.returncode == 2 and b"cannot be written" in error
    result, table = json.loads(output), hyal.read_journal(tmp_path / "run.jsonl")
    assert result["nfev"] == len(table["fun"]) + 1
    assert result["fun"] <= table["fun"][table["ineq"] <= 0].min()


def valleys(x):
    return (x[0] ** 2 - 4) ** 2 + x[0] + x[1] ** 2, None, [0.5 - x[1]]


@pytest.mark.parametrize("parallelism", [1, 3])
def test_a_journal_written_by_the_first_release_is_continued_whole(tmp_path, parallelism):
    journal = Path(shutil.copy(SAMPLES / "journal_v1_solve.jsonl", tmp_path))
    before, stored, paid = journal.read_bytes(), hyal.read_journal(journal), []
    problem = hyal.Problem.from_simulation(lambda x: paid.append(x) or valleys(x), BOX, name="two valleys")
    options = {"journal": journal, "workers": 1, "parallelism": parallelism, "keep_searching": True}
    result = hyal.solve(problem, max_evals=60, **options)
    assert (result.seed, result.nfev, len(paid)) == (9088058204551821861, 60, 20 + 1)
    assert result.fun <= stored["fun"][stored["output2"] <= 0].min()
    assert journal.read_bytes().startswith(before)
    assert len(hyal.read_journal(journal)["fun"]) == 60


def test_a_resumed_run_does_not_pay_for_its_derivatives_again(tmp_path):
    paid = []
    problem = hyal.Problem(
        lambda x: np.sum(x**4 + x), BOX, jac=lambda x: paid.append(x.tobytes()) or 4 * x**3 + 1
    )
    first = hyal.solve(problem, seed=1, max_evals=150, journal=tmp_path / "run.jsonl")
    assert len(set(paid)) > 5
    paid.clear()
    again = hyal.solve(problem, max_evals=150, journal=tmp_path / "run.jsonl")
    assert (len(paid), again.x.tolist(), again.nfev) == (1, first.x.tolist(), first.nfev)


@pytest.mark.parametrize("parallelism", [1, 2])
def test_a_run_goes_on_past_a_start_that_hangs(parallelism):
    problem = hyal.Problem.from_simulation(lambda x: time.sleep(60 * (x[0] == 1)) or valleys(x), BOX)
    result = hyal.solve(
        problem, x0=[1, 1], seed=1, evaluation_timeout=1, parallelism=parallelism, target=-1.7
    )
    assert result.fun <= -1.7


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"parallelism": 2}], ids=str)
@pytest.mark.parametrize("kind", [StopIteration, LookupError])
def test_a_functions_exception_comes_out_as_itself_with_the_best_point(kind, options):
    seen = []

    def objective(x):
        if len(seen) >= 40:
            raise kind
        seen.append(x @ x)
        return x @ x

    with joblib.parallel_config(backend="threading"), pytest.raises(kind) as caught:
        hyal.solve(hyal.Problem(objective, BOX, compile=False), seed=1, **options)
    assert caught.value.result.fun <= min(seen[:30])


def test_a_jacs_stop_iteration_comes_out_as_itself():
    with pytest.raises(StopIteration):
        hyal.solve(hyal.Problem(lambda x: x @ x, BOX, jac=lambda x: next(iter(())), compile=False), seed=1)


@pytest.mark.parametrize(
    "last_lines",
    [
        "problem = hyal.Problem(objective, box)\n"
        "hyal.solve(problem, seed=2, local='ipopt', parallelism=16, workers=1, max_evals=150)",
        "optimizer = hyal.Optimizer(box, seed=2, local='ipopt')\n"
        "for _ in range(8):\n"
        "    for x in optimizer.ask(4): optimizer.tell(x, objective(x))",
    ],
    ids=["solve", "Optimizer"],
)
def test_a_script_that_ends_in_the_middle_of_ipopts_solve_exits_cleanly(last_lines):
    pytest.importorskip("casadi")
    script = "import hyal\nbox, objective = [(0, 2)] * 2, lambda x: sum((x - 0.7) ** 4)\n" + last_lines
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
