"""A study's stored runs, judged."""

import math
import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.problem import Problem
from hyal._registry.names import catalog_path
from hyal._study.hits import Hit
from hyal._study.labels import meant
from hyal._study.store import Store

PERCENTILES = (5, 50, 95)
_FIRST_RELEASE = {"hyal": "0.1.0"}  # which did not record its software


@dataclass(frozen=True, eq=False)
class Run:
    """One run. A number that is unknown, as all of them are in a failed run, is NaN."""

    problem: str
    family: str  # the problem's name, without what `vary` added
    solver: str
    run: int
    seed: int
    status: str  # "failed", or why the solver stopped
    error: str | None
    max_time: float
    fun: float = math.nan
    violation: float = math.nan
    f_error: float = math.nan
    x_error: float = math.nan
    multiplier_error: float = math.nan
    final_hit: bool = False
    ever_hit: bool = False
    first_hit_evaluations: float = math.nan
    first_hit_seconds: float = math.nan
    evaluations: float = math.nan
    seconds: float = math.nan
    evaluator: str | None = None  # as in a Result; None for a baseline
    start: Floats | None = field(default=None, repr=False)
    x: Floats | None = field(default=None, repr=False)
    history: dict[str, Floats] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Study:
    """The results in a study's folder, as `run` and `load` return them.

    Attributes:
        name: The study's title.
        folder: Where the runs, the tables and the report are.
        problems: The labels of the problems that have runs, in the study's order.
        solvers: The same for the solvers.
        runs: Every run. Each has the columns of runs.csv as attributes, and `start`, `x` and `history`.
    """

    name: str
    folder: Path
    problems: list[str]
    solvers: list[str]
    runs: list[Run] = field(repr=False)
    _entries: dict[str, dict[str, Any]] = field(repr=False)
    _published: dict[str, Any] = field(repr=False)
    _description: str = field(repr=False)
    _solvers: dict[str, dict[str, Any]] = field(repr=False)  # their definitions
    _software: dict[str, set[str]] = field(repr=False)  # each package's versions, over the runs
    _made: dict[str, Problem] = field(default_factory=dict, repr=False)

    def select(self, problem: str, solver: str | None = None) -> list[Run]:
        """The runs on one problem, of one solver or of all."""
        problem = meant("problem", problem, [*self.problems, *(run.problem for run in self.runs)])
        solver = None if solver is None else meant("solver", solver, self.solvers)
        return [r for r in self.runs if problem in (r.problem, r.family) and solver in (None, r.solver)]

    def table(self) -> list[dict[str, Any]]:
        """The rows of summary.csv: one for each problem and solver."""
        cells: dict[tuple[str, str], list[Run]] = {}
        for run in self.runs:
            cells.setdefault((run.family, run.solver), []).append(run)
        order = [(problem, solver) for problem in self.problems for solver in self.solvers]
        return [_row(cells[cell], self._published) for cell in order if cell in cells]

    def _entry(self, problem: str) -> dict[str, Any]:
        return self._entries[self.select(problem)[0].problem]

    def _hit(self, problem: str) -> Hit:
        return Hit(**self._entry(problem)["definition"]["hit"])


def load(folder: str | os.PathLike[str]) -> Study:
    """Read a study's folder, finished or not. None of the code that the study named is run."""
    store = Store(folder)
    header = store.header()
    if header is None:
        raise InputError(f"{store.folder} holds no study")
    entries, solvers = store.entries("problems"), store.entries("solvers")
    runs, software = [], dict[str, set[str]]()
    for name, entry in entries.items():
        records: list[dict[str, Any]] = [
            record | {"problem": name, "solver": solver}  # as the labels are spelt now
            for solver in solvers
            for record in store.runs(name, solver)
        ]
        runs += _judged(entry, records)
        for record in (record for record in records if not record["error"]):
            for package, version in record.get("software", _FIRST_RELEASE).items():
                software.setdefault(package, set()).add(version)
    used = {run.solver for run in runs}
    return Study(
        header["name"],
        store.folder,
        list(dict.fromkeys(run.family for run in runs)),
        [solver for solver in solvers if solver in used],
        runs,
        entries,
        tomllib.loads(catalog_path("published.toml").read_text("utf-8")) if header["published"] else {},
        header.get("description", ""),
        {name: entry["definition"] for name, entry in solvers.items()},
        software,
    )


def _floats(value: Any) -> Floats:
    return np.array(value, dtype=float)  # None becomes NaN


def _judged(entry: dict[str, Any], records: list[dict[str, Any]]) -> list[Run]:
    """Without a known optimum, f* is the best feasible value that any run returned."""
    definition = entry["definition"]
    hit, maximize, optimum = Hit(**definition["hit"]), definition["maximize"], definition["optimum"] or {}
    feasible = [record["fun"] for record in records if _floats(record.get("violation")) <= hit.violation]
    best = optimum["fun"] if optimum else (max if maximize else min)(feasible, default=math.nan)
    runs = []
    for record in records:
        fields = {key: record[key] for key in ("problem", "solver", "run", "seed", "error")}
        fields |= {"family": entry["family"], "max_time": float(_floats(record["max_time"]))}
        if record["error"]:
            runs.append(Run(status="failed", **fields))
            continue
        fields |= {key: float(_floats(record[key])) for key in ("fun", "violation", "evaluations", "seconds")}
        history = {key: _floats(column) for key, column in record["history"].items()}
        history["f_error"] = hit.error(history["fun"], best, maximize)
        hits = hit.met(history["fun"], history["violation"], best, maximize)  # the last is the returned point
        if hits.any():
            fields["first_hit_evaluations"] = float(history["evaluations"][hits][0])
            fields["first_hit_seconds"] = float(history["seconds"][hits][0])
        x = _floats(record["x"])
        if optimum.get("x") is not None and np.shape(optimum["x"])[1:] == x.shape:
            fields["x_error"] = float(np.linalg.norm(_floats(optimum["x"]) - x, axis=1).min())
        runs.append(
            Run(
                status=record["status"],
                evaluator=record.get("evaluator"),
                f_error=float(history["f_error"][-1]),
                multiplier_error=_multiplier_error(record["multipliers"], optimum),
                final_hit=bool(hits[-1]),
                ever_hit=bool(hits.any()),
                start=_floats(record["start"]),
                x=x,
                history=history,
                **fields,
            )
        )
    return runs


def _multiplier_error(multipliers: list[Any] | None, optimum: dict[str, Any]) -> float:
    """The 2-norm of the error, over the multipliers that are unique."""
    known = _floats([*(optimum.get("eq_multipliers") or ()), *(optimum.get("ineq_multipliers") or ())])
    if multipliers is None or len(multipliers) != known.size or np.isnan(known).all():
        return math.nan
    return math.hypot(*(_floats(multipliers) - known)[~np.isnan(known)])


def _percentile(runs: list[Run], measure: str, percent: float = 50) -> float:
    values = [value for run in runs if math.isfinite(value := getattr(run, measure))]
    return float(np.percentile(values, percent)) if values else math.nan


def _row(runs: list[Run], published: dict[str, Any]) -> dict[str, Any]:
    problem, solver = runs[0].family, runs[0].solver
    row: dict[str, Any] = {
        "problem": problem,
        "solver": solver,
        "runs": len(runs),
        "failed": sum(run.error is not None for run in runs),
        "timed_out": sum(run.status == "max_time" for run in runs),
        "ever_hits": sum(run.ever_hit for run in runs),
        "final_hits": sum(run.final_hit for run in runs),
    }
    if published:
        row |= _published_counts(published, problem.lower(), solver.lower())
    for measure in ("x_error", "f_error", "violation"):
        row |= {f"{measure}_p{percent}": _percentile(runs, measure, percent) for percent in PERCENTILES}
    medians = ("first_hit_seconds", "first_hit_evaluations", "seconds", "evaluations", "multiplier_error")
    return row | {f"median_{measure}": _percentile(runs, measure) for measure in medians}


def _published_counts(published: dict[str, Any], problem: str, solver: str) -> dict[str, int | None]:
    counts = [None, None, None]
    if problem in published["problems"] and solver in published["final_hits"]:
        column = published["problems"].index(problem)
        final = published["final_hits"][solver][column]
        counts = [
            published["runs"][column],
            published["ever_hits"].get(solver, {}).get(problem, final),
            final,
        ]
    return dict(zip(("published_runs", "published_ever_hits", "published_final_hits"), counts, strict=True))
