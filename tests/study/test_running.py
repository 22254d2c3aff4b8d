"""Running, resuming and failing."""

import contextlib
import errno
import os
import subprocess
import sys
import textwrap

import joblib
import numpy as np
import pytest

import hyal
from hyal._study.starts import start
from hyal._study.store import write_whole
from hyal._study.workers import CRASHED


def ring(radius=2.0, calls=None, name="ring", **options):
    def objective(x):
        if calls is not None:
            calls.append(1)
        return x[0] + x[1]

    return hyal.Problem(objective, [(-2, 2)] * 2, eq=lambda x: x @ x - radius, name=name, **options)


def run(out, problems, solvers=("slsqp",), keys=None, **flags):
    plan = {"problems": problems, "solvers": solvers, "runs": 2, "max_evals": 150, **(keys or {})}
    return hyal.study.run(plan, out, **{"jobs": 1, "figures": False} | flags)


def outcomes(study):
    return [(r.problem, r.solver, r.run, r.seed, r.start.tolist(), r.x.tolist()) for r in study.runs]


def test_a_folder_filled_piecemeal_equals_one_filled_at_once(tmp_path):
    problems, solvers = [ring(), "gomez_levy"], ["default", "slsqp"]
    run(tmp_path / "a", problems[:1], solvers[:1], runs=1)
    first = {path: path.read_bytes() for path in (tmp_path / "a/runs").rglob("*.json")}
    hyal.study.run(
        {"problems": problems, "solvers": solvers, "max_evals": 150},
        tmp_path / "a",
        problems=["Gomez_Levy"],
        solvers=["slsqp"],
        runs=2,
        jobs=1,
        figures=False,
    )
    assert len(hyal.study.load(tmp_path / "a").runs) == 3
    pieces, whole = run(tmp_path / "a", problems, solvers), run(tmp_path / "b", problems, solvers)
    assert outcomes(pieces) == outcomes(whole) and len(whole.runs) == 8
    assert len(first) == 1 and all(path.read_bytes() == data for path, data in first.items())


def test_an_interrupted_study_keeps_its_runs_and_redoes_a_torn_one(tmp_path):
    class Interrupting(list):
        def append(self, call):
            super().append(call)
            if len(self) == 400:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, [ring(calls=Interrupting())], runs=4)
    stored = sorted((tmp_path / "runs").rglob("*.json"))
    assert len(stored) == 2
    stored[0].write_bytes(stored[0].read_bytes()[:50])
    calls = []
    assert len(run(tmp_path, [ring(calls=calls)], runs=4).runs) == 4
    assert len(calls) == 3 * 150 + 1  # and the probe


@pytest.mark.parametrize(
    ("problem", "solver", "keys", "said"),
    [
        (ring(radius=3.0), {}, {}, "objective or constraints"),
        (ring(noise=1e-3), {}, {}, "noise"),
        (ring(), {}, {"max_evals": 99}, "max_evals"),
        (ring(), {}, {"hit": {"f": 0.5}}, "hit.f"),
        (ring(), {"inner": "cem"}, {}, "inner"),
        (ring(), {"config": "paper"}, {}, "config"),
    ],
)
def test_a_changed_definition_is_refused_and_nothing_is_lost(problem, solver, keys, said, tmp_path):
    run(tmp_path, [ring()], [{"name": "mine"}], runs=1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    with pytest.raises(hyal.InputError, match=f"its .*{said}.* changed"):
        run(tmp_path, [problem], [{"name": "mine", **solver}], keys)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.json")} == before


def test_a_noisy_problem_can_be_resumed(tmp_path):
    rng = np.random.default_rng(0)
    noisy = hyal.Problem(lambda x: x[0] + rng.random(), [(0, 1)])
    run(tmp_path, [noisy], runs=1)
    assert len(run(tmp_path, [noisy]).runs) == 2


def test_a_failed_run_is_recorded_and_repeated_only_on_request(tmp_path):
    broken = hyal.Problem(lambda x: 1 / 0, [(-2, 2)] * 2, name="ring")
    study = run(tmp_path, [broken, "gomez_levy"])
    assert [(row["failed"], row["runs"]) for row in study.table()] == [(2, 2), (0, 2)]
    assert "ZeroDivisionError" in study.runs[0].error and "test_running.py, line" in study.runs[0].error
    assert run(tmp_path, [ring()]).table()[0]["failed"] == 2
    assert not any(r.error for r in run(tmp_path, [ring()], retry_failed=True).runs)


def test_a_folder_with_other_things_in_it_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(hyal.InputError, match=r"summary\.csv"):
        run(tmp_path, [ring()])
    assert os.listdir(tmp_path) == ["summary.csv"]


def test_every_solver_stops_at_the_optimum_when_asked(tmp_path):
    keys = {"stop_at_optimum": True, "max_evals": 20_000}
    study = run(tmp_path, [ring(optimum=-2)], ["default", "slsqp"], keys)
    assert {(r.status, r.final_hit) for r in study.runs} == {("target_reached", True)}


def test_workers_know_the_scripts_components_and_outlive_a_crash(tmp_path):
    script = """
        import os, hyal

        @hyal.register("inner", "scatter")
        class Scatter:
            def start(self, box, x, rng):
                self.box, self.rng = box, rng
                return self
            def ask(self):
                return self.rng.uniform(self.box.lower, self.box.upper, (8, self.box.lower.size))
            def tell(self, values):
                pass

        parent = os.getpid()
        hyal.register("problem", "bowl", lambda: hyal.Problem(lambda x: x @ x, [(-1, 1)] * 2))
        fatal = hyal.Problem(lambda x: 0 if os.getpid() == parent else os._exit(3), [(0, 1)], name="fatal")
        solver = {"name": "mine", "inner": "scatter", "local": "none"}
        plan = {"problems": ["bowl", fatal], "solvers": [solver], "runs": 1, "max_evals": 64}
        hyal.study.run(plan, "out", jobs=2, figures=False)
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    bowl, fatal = hyal.study.load(tmp_path / "out").runs
    assert (bowl.error, bowl.evaluations) == (None, 64)
    assert "process died" in fatal.error


def test_two_variables_start_on_a_grid_whose_every_part_is_spread():
    problem = hyal.Problem(sum, [(0, 9), (10, 19)])
    starts = np.array([start(problem, "paper", 0, k) for k in range(300)]).round(9) - [0, 10]
    assert {*map(tuple, starts[:100])} == {(i, j) for i in range(10) for j in range(10)}
    assert len({*map(tuple, starts[:25] // 2)}) == 25
    assert len({*starts[:5, 0] // 2}) == len({*starts[:5, 1] // 2}) == 5
    assert len({*map(tuple, starts)}) == 300


def test_more_variables_start_from_a_gaussian_inside_the_bounds():
    problem = hyal.Problem(sum, [(0, 8), (3, 3), (5, None)])
    starts = np.array([start(problem, "paper", 0, k) for k in range(400)])
    assert ((problem.lower <= starts) & (starts <= problem.upper) & np.isfinite(starts)).all()
    # A deviation of 2, cut two deviations out, leaves 1.76; a uniform start would have 2.31.
    assert (starts[:, 0].mean(), starts[:, 0].std()) == pytest.approx((4, 1.76), abs=0.2)


def test_a_run_is_on_the_disk_before_it_has_its_name(tmp_path, monkeypatch):
    named = []
    monkeypatch.setattr(os, "fsync", lambda _: named.append((tmp_path / "run.json").exists()))
    write_whole(tmp_path / "run.json", b"{}")
    assert named == ([False, True] if os.name == "posix" else [False])

    def full(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="quota"):
        write_whole(tmp_path / "run.json", b"[]")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"{}"]


@pytest.mark.parametrize("backend", ["multiprocessing", "dask"])
def test_a_run_that_kills_its_worker_is_recorded_under_other_backends(backend, tmp_path):
    parent = os.getpid()
    fatal = hyal.Problem(lambda x: 0 if os.getpid() == parent else os._exit(3), [(0, 1)], name="fatal")
    with contextlib.ExitStack() as stack:
        if backend == "dask":
            distributed = pytest.importorskip("distributed")
            settings = {"distributed.scheduler.allowed-failures": 0}
            stack.enter_context(pytest.importorskip("dask").config.set(settings))
            cluster = distributed.LocalCluster(
                n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )
            stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        with joblib.parallel_config(backend=backend):
            study = run(tmp_path, ["gomez_levy", fatal], runs=1, jobs=None if backend == "dask" else 2)
    assert [run.error for run in study.runs] == [None, CRASHED]
