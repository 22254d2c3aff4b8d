"""From stored runs to hits, tables, figures and the page."""

import csv
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import hyal
from hyal._study.hits import Hit
from hyal._study.single_run import MOMENTS, _kept
from hyal._study.store import Store

SAMPLE = Path(__file__).parents[1] / "samples" / "study_v1"


def stored(folder, problem, courses):
    """A study whose runs went through these (f, violation) pairs, ten evaluations apart."""
    hyal.study.run({"problems": [problem], "solvers": ["slsqp"], "runs": 0}, folder, figures=False)
    for run, course in enumerate(courses):
        fun, violation = np.array(course, dtype=float).T
        steps = np.arange(1, len(course) + 1)
        record = {
            "problem": "problem",
            "solver": "slsqp",
            "run": run,
            "seed": 0,
            "max_time": None,
            "error": None,
        }
        record |= {"start": [0, 0], "x": [3, 4], "fun": fun[-1], "violation": violation[-1], "status": "done"}
        record |= {"evaluations": 10 * len(course), "seconds": len(course), "multipliers": [100, 5]}
        history = {"progress": steps / len(course), "evaluations": 10 * steps, "seconds": steps}
        Store(folder).write_run(record | {"history": history | {"fun": fun, "violation": violation}})
    return hyal.study.load(folder)


def test_hits_and_errors_by_hand(tmp_path):
    optimum = hyal.KnownOptimum(1.0, [[-9, -9], [0, 0]], [np.nan], [2])
    courses = [
        [(5, 0), (1, 1), (1.0005, 5e-5), (1, 0)],
        [(1, 0), (3, 0)],  # hits, then loses it
        [(1, 2e-4)],  # infeasible
        [(0.9, 5e-5)],  # too good to be the optimum
        [(np.nan, np.nan)],
    ]
    (row,) = stored(tmp_path, hyal.Problem(sum, [(-9, 9)] * 2, optimum=optimum), courses).table()
    assert (row["runs"], row["ever_hits"], row["final_hits"]) == (5, 2, 1)
    assert (row["median_first_hit_evaluations"], row["median_first_hit_seconds"]) == (20, 2)
    assert (row["x_error_p50"], row["median_multiplier_error"]) == (5, 3)
    assert (row["f_error_p5"], row["f_error_p50"], row["f_error_p95"]) == pytest.approx((0, 0.05, 1.715))


@pytest.mark.parametrize(("maximize", "hits"), [(False, [True, False, False]), (True, [False, True, False])])
def test_without_an_optimum_the_best_feasible_value_is_the_mark(maximize, hits, tmp_path):
    problem = hyal.Problem(sum, [(-9, 9)] * 2, maximize=maximize)
    study = stored(tmp_path, problem, [[(2, 0)], [(3, 0)], [(9 if maximize else -9, 1)]])
    assert [run.final_hit for run in study.runs] == hits


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("optimum", [0.0, 0.1, -30665.53867178332, 7049.24802052867])
def test_a_point_at_the_target_is_a_hit_and_one_beyond_is_not(optimum, maximize):
    for hit in (Hit(rule="target", f=1e-4), Hit(rule="target", f=1e-6, relative=True)):
        target = hit.target(optimum, maximize)
        assert hit.met(target, 0, optimum, maximize) and hit.met(2 * optimum - target, 0, optimum, maximize)
        assert not hit.met(optimum + 1.01 * (target - optimum), 0, optimum, maximize)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("known", [0.0, None])
def test_thinning_keeps_the_first_hit(known, restarts):
    fun = np.geomspace(1e3, 1.1e-3, 5000)
    fun[3777:] = np.where(np.arange(1223) % 2, 1.0, 0.0)
    history = np.column_stack([np.linspace(0, 1, 5000), *[np.arange(1, 5001)] * 2, fun, np.zeros(5000)])
    kept = _kept(history, Hit(), known, maximize=False, restarts=restarts)
    assert {0, 3777, 4999} <= set(kept) and len(kept) <= 2 * len(MOMENTS)
    assert (np.diff(fun[kept]) <= 0).all() == restarts


def test_a_folder_of_version_1_is_read_and_a_later_one_refused(tmp_path):
    study = hyal.study.load(SAMPLE)
    assert [(r["solver"], r["final_hits"], r["published_final_hits"]) for r in study.table()] == [
        ("ipopt", 1, 42)
    ]
    shutil.copytree(SAMPLE, tmp_path / "later")
    (path,) = (tmp_path / "later/runs").rglob("00000.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    with pytest.raises(hyal.InputError, match="version 2"):
        hyal.study.load(tmp_path / "later")


def test_users_text_stays_text_in_files_tables_figures_and_the_page(tmp_path):
    pytest.importorskip("matplotlib")
    name = '=cmd|"/../<script>$\\x{$'
    problem = {"problem": "linear_polynomial", "name": name}
    plan = {
        "name": "<b>",
        "description": "<i>",
        "problems": [problem],
        "solvers": [{"name": "@<i>", "baseline": "slsqp"}],
    }
    hyal.study.run(plan | {"max_evals": 50}, tmp_path / "out", runs=2, jobs=1)
    for file in ("summary.csv", "runs.csv"):
        row = next(csv.DictReader((tmp_path / "out" / file).read_text().splitlines()))
        assert (row["problem"], row["solver"]) == (f"'{name}", "'@<i>")
    assert float(row["fun"]) < 0  # a number keeps its minus sign
    page = (tmp_path / "out/report.html").read_text()
    assert not re.search("<(script|b|i)>|Not drawn", page) and "&lt;script&gt;" in page
    assert re.findall('src="([^,]*)', page) == ["data:image/png;base64"] * 4
    assert all(re.fullmatch(r"[\w.-]+", path.name) for path in tmp_path.rglob("*"))


def test_all_missing_extras_are_named_before_any_run(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "casadi", None)
    plan = {"problems": ["gomez_levy"], "solvers": ["slsqp"], "runs": 1, "max_evals": 9}
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        hyal.study.run(plan, tmp_path)
    with pytest.raises(ImportError, match=r"matplotlib and casadi.*\.\[baselines,plot\]"):
        hyal.study.run("quick", tmp_path)
    assert not list(tmp_path.iterdir())
    hyal.study.run(plan, tmp_path, figures=False, jobs=1)
    assert "gomez_levy" in (tmp_path / "report.html").read_text()


def test_the_report_says_how_the_study_was_run(tmp_path):
    solvers = ["slsqp", "differential_evolution", {"name": "Once", "restarts": False, "inner": "pso"}]
    plan = {"description": "Why it was run.", "problems": ["gomez_levy"], "solvers": solvers, "seed": 77}
    hyal.study.run(plan | {"max_evals": 30}, tmp_path, runs=1, jobs=1, figures=False)
    page = (tmp_path / "report.html").read_text()
    for fact in ("Why it was run.", "seed is 77", f"hyal {hyal.__version__}", f"numpy {np.__version__}"):
        assert fact in page
    assert re.findall(r"<th>(\w+)</th><td>(yes|no)</td>", page) == [
        ("slsqp", "yes"),
        ("differential_evolution", "no"),
        ("Once", "no"),
    ]
    assert "PSO(population=null" in page


def lines(figure, panel=0):
    return {line.get_label(): line for line in figure.axes[panel].get_lines()}


def test_curves_show_the_runs(tmp_path):
    pytest.importorskip("matplotlib")
    courses = [[(5, 0), (0, 0)], [(0.1, 0)], [(0, 1)], [(9, 0), (9, 0), (9, 0), (0, 0)]]
    study = stored(tmp_path, hyal.Problem(sum, [(-9, 9)] * 2, optimum=0), courses)
    rate = lines(hyal.plot.success_rate(study, "problem"))["slsqp"].get_data()
    assert np.interp([1e-3, 1], *rate).tolist() == [50, 75]
    for panel, unit in enumerate([1, 10]):  # by seconds, then by evaluations
        spent = unit * np.array([1.1, 3, 5])
        share = lines(hyal.plot.solved_share(study), panel)["slsqp"].get_data()
        assert np.interp(spent, *share).tolist() == [0, 25, 50]
        median = lines(hyal.plot.convergence(study, "problem"), panel)["slsqp"].get_data()
        assert np.interp(spent, *median).tolist() == [5, 0.1, 1e-12]
    with pytest.raises(hyal.InputError, match="needs the Problem itself"):
        hyal.plot.contour_map(study, "problem")


def test_a_best_so_far_curve_never_rises_and_its_dot_is_the_tables(tmp_path):
    pytest.importorskip("matplotlib")
    course = [(0, 3), (2, 0), (0.5, 1), (1e-6, 0), (-1e-2, 5e-5), (1e-4, 0)]
    study = stored(tmp_path, hyal.Problem(sum, [(-9, 9)] * 2, optimum=0), [course])
    line, dot = hyal.plot.convergence(study, "problem").axes[1].get_lines()[:2]
    assert np.interp([15, 25, 35, 45, 55, 65], *line.get_data()) == pytest.approx(
        [np.nan, 2, 2, 1e-6, 1e-6, 1e-6], nan_ok=True
    )
    assert dot.get_xydata().tolist() == [[60, study.table()[0]["f_error_p50"]]]


def test_the_map_marks_hits_and_misses():
    pytest.importorskip("matplotlib")
    study = hyal.study.load(SAMPLE)
    miss, hit = sorted(study.runs, key=lambda run: run.final_hit)
    marks = lines(hyal.plot.contour_map(study, "linear_polynomial", zoom=[(1, 3), (2, 4)]))
    for label, point in (
        ("start that hit", hit.start),
        ("start that missed", miss.start),
        ("end of a miss", miss.x),
    ):
        assert marks[label].get_xydata().tolist() == [point.tolist()]
