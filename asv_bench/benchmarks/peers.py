"""The default against restarted SLSQP, differential evolution and pycma, under one protocol."""

import os
import tempfile
import tomllib
from typing import Any

import numpy as np

import hyal
from hyal._problems.planted import LANDSCAPES
from hyal._study.study_file import built_in

from .common import CEC_2006, PAPER, SMALL, require, runs, unit

SOLVERS = ["default", "slsqp", "differential_evolution", "pycma", "pycma_slsqp"]
FEASIBLE_CEC = [name for name in CEC_2006 if name != "g20"]
# Those on which restarted SLSQP hits, from finite differences, within FIRST_HIT's budget.
SMOOTH = [*PAPER, *(name for name in FEASIBLE_CEC if name not in ("g02", "g22"))]
FIRST_HIT = {
    "starts": "uniform",
    "black_box": True,
    "max_evals": 100_000,
    "stop_at_optimum": True,
    "hit": {"f": 1e-4, "violation": 1e-6},
    "solvers": [{"name": name, "keep_searching": True} for name in ("default", "slsqp")],
}


def table_of(study: str) -> dict[str, Any]:
    """A built-in study's keys."""
    table = tomllib.loads(built_in()[study].read_text("utf-8"))
    del table["version"]
    return table


def performed(study: str | dict[str, Any], **choices: Any) -> list[Any]:
    """The runs of a built-in study, or of one given as a table."""
    study = table_of(study) if isinstance(study, str) else study
    with tempfile.TemporaryDirectory() as folder:
        table = study | {"max_evals": 300} if SMALL else study
        done = hyal.study.run(table, folder, jobs=1, figures=False, **choices).runs
    if errors := {run.error for run in done if run.error}:
        raise RuntimeError("; ".join(errors))
    return done


class CEC2006:
    """By its protocol. The peers' rates do not change with hyal: `hyal study cec2006` gives them."""

    params = (FEASIBLE_CEC,)
    param_names = ("problem",)

    @unit("percent")
    def track_hits(self, name: str) -> float:
        """The aim is 96."""
        done = performed("cec2006", problems=[name], solvers=["default"], runs=runs(5))
        return 100 * float(np.mean([run.final_hit for run in done]))


class Planted:
    """Nine black boxes of each landscape. The aim is no peer ahead in any, and all behind in total.

    HYAL_BENCH_INSTANCE=N takes the instances N to N + 2, and the seed N, in place of the study's 0.
    """

    params = (SOLVERS, list(LANDSCAPES))
    param_names = ("solver", "landscape")

    def setup(self, solver: str, landscape: str) -> None:
        if solver.startswith("pycma"):
            require("cma")

    @unit("solved of 9")
    def track_solved(self, solver: str, landscape: str) -> float:
        first = int(os.environ.get("HYAL_BENCH_INSTANCE", 0))
        study = table_of("planted") | {"seed": first}
        for problem in study["problems"]:
            problem["vary"]["instance"] = [first + instance for instance in problem["vary"]["instance"]]
        done = performed(study, problems=[landscape], solvers=[solver], runs=runs(1))
        return sum(run.final_hit for run in done) / runs(1)


class FirstHit:
    """Smooth black boxes, from the same starts. A run that never hits counts as the whole budget."""

    params = (SMOOTH,)
    param_names = ("problem",)

    @unit("ratio")
    def track_evaluations_times_slsqp(self, name: str) -> float:
        """A ratio of medians. The aim is at most 2."""
        done = performed(FIRST_HIT | {"problems": [name]}, runs=runs(15))
        spent: dict[str, list[float]] = {"default": [], "slsqp": []}
        for run in done:
            spent[run.solver].append(run.evaluations if run.final_hit else FIRST_HIT["max_evals"])
        return float(np.median(spent["default"]) / np.median(spent["slsqp"]))
