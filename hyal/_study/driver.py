"""Run a study: check everything, then do what the folder lacks."""

import dataclasses
import importlib.util
import os
from collections.abc import Iterable
from typing import Any

from hyal import _baselines
from hyal._api.progress import open_bar
from hyal._errors import InputError, MissingExtraError
from hyal._model.problem import Problem
from hyal._registry.settings import given
from hyal._study import identity
from hyal._study.labels import meant
from hyal._study.plan import Plan, PlannedProblem, PlannedSolver, Protocol
from hyal._study.results import Study, load
from hyal._study.single_run import Task
from hyal._study.store import Store
from hyal._study.study_file import at
from hyal._study.workers import read_jobs, records

MAX_TASKS = 1_000_000


def complete(
    plan: Plan,
    out: str | os.PathLike[str],
    *,
    problems: Iterable[str] | None,
    solvers: Iterable[str] | None,
    runs: int | None,
    max_time: float | None,
    jobs: int | None,
    retry_failed: bool,
    figures: bool,
    progress: bool,
) -> Study:
    """Do the runs that the folder lacks. The arguments are those of `hyal.study.run`."""
    flags: dict[str, Any] = {"runs": runs, "max_time": max_time}
    overrides = {key: value for key, value in flags.items() if value is not None}
    chosen_problems = [
        dataclasses.replace(planned, protocol=Protocol(**given(planned.protocol) | overrides))
        for planned in _chosen("problem", plan.problems, problems)
    ]
    chosen_solvers = _chosen("solver", plan.solvers, solvers)
    if sum(planned.protocol.runs for planned in chosen_problems) * len(chosen_solvers) > MAX_TASKS:
        raise InputError(f"{plan.origin}: the study has more than the limit of {MAX_TASKS:,} runs")
    jobs = read_jobs(jobs)
    _require_extras(chosen_solvers, figures)
    store = Store(out)
    made = _prepare(store, plan, chosen_problems, chosen_solvers)
    tasks = _missing(store, chosen_problems, chosen_solvers, retry_failed)
    with open_bar(total=len(tasks), unit="run", disable=not (progress and tasks), mininterval=1.0) as bar:
        for record in records(tasks, jobs):
            store.write_run(record)
            bar.update()
    return dataclasses.replace(load(out), _made=made)


def _chosen(what: str, planned: list[Any], names: Iterable[str] | None) -> list[Any]:
    if names is None:
        return planned
    labels = [{item.name, getattr(item, "family", item.name)} for item in planned]
    known = set().union(*labels)
    wanted = {meant(what, name, known) for name in ([names] if isinstance(names, str) else names)}
    return [item for item, label in zip(planned, labels, strict=True) if label & wanted]


def _require_extras(solvers: list[PlannedSolver], figures: bool) -> None:
    """Name all that is missing at once, with the one command that installs it."""
    needs = {"matplotlib": ("plot", "the figures (--no-figures)")} if figures else {}
    for solver in (solver for solver in solvers if solver.baseline in _baselines.names()):
        for package in _baselines.packages(str(solver.baseline)):
            needs[package] = ("baselines", f"the solver {solver.name!r} (--solvers)")
    if missing := {name: need for name, need in needs.items() if not importlib.util.find_spec(name)}:
        extras, uses = zip(*missing.values(), strict=True)
        raise MissingExtraError(
            f'this study needs {" and ".join(missing)}: run pip install ".[{",".join(sorted(set(extras)))}]" '
            f"in the hyal checkout, or do without {' and '.join(uses)}"
        )


def _prepare(
    store: Store, plan: Plan, problems: list[PlannedProblem], solvers: list[PlannedSolver]
) -> dict[str, Problem]:
    """Load what the plan names, hold it against the folder, and only then write to the folder."""
    store.header()
    store.place("problems", [planned.name for planned in plan.problems])
    store.place("solvers", [planned.name for planned in plan.solvers])
    made = {}
    for planned in plan.problems:  # all of them, and first: their files may register parts
        with at(f"{plan.origin}: problem {planned.name!r}"):
            made[planned.name] = planned.make()
    entries = [("solvers", _solver_entry(store, plan, solver, problems, made)) for solver in solvers]
    entries += [
        ("problems", _problem_entry(store, plan, planned, made[planned.name])) for planned in problems
    ]
    try:
        store.write_header(plan.name, plan.description, plan.published)
        for kind, entry in entries:
            store.write_entry(kind, entry)
    except OSError as error:
        raise InputError(f"cannot write to {store.folder}: {error.strerror}") from None
    return made


def _solver_entry(
    store: Store, plan: Plan, solver: PlannedSolver, problems: list[PlannedProblem], made: dict[str, Problem]
) -> dict[str, Any]:
    with at(f"{plan.origin}: solver {solver.name!r}"):
        keywords = solver.keywords()
        for planned in problems:
            capped = planned.protocol.max_time or planned.protocol.budget(made[planned.name].lower.size)
            if keywords.get("keep_searching") and not capped:
                raise InputError(
                    f"keep_searching needs max_evals or max_time, and {planned.name!r} has neither"
                )
        definition = identity.solver_definition(solver, keywords)
        if stored := store.entry("solvers", solver.name):
            changed = identity.difference(stored["definition"], definition)
            _refuse_change(store, changed, [(name, solver.name) for name in store.entries("problems")])
    return {"name": solver.name, "position": plan.solvers.index(solver), "definition": definition}


def _problem_entry(store: Store, plan: Plan, planned: PlannedProblem, problem: Problem) -> dict[str, Any]:
    definition, probe = identity.problem_definition(planned, problem), identity.probe(problem)
    if stored := store.entry("problems", planned.name):
        changed = identity.difference(stored["definition"], definition)
        if changed is None and identity.functions_changed(problem, stored["probe"], probe):
            changed = "objective or constraints"
        with at(f"{plan.origin}: problem {planned.name!r}"):
            _refuse_change(store, changed, [(planned.name, name) for name in store.entries("solvers")])
    registered = isinstance(planned.source, str) and planned.source.replace("_", "").isalnum()
    return {
        "name": planned.name,
        "family": planned.family,
        "position": [other.name for other in plan.problems].index(planned.name),
        "registered": planned.source if registered else None,
        "zoom": planned.zoom,
        "definition": definition,
        "probe": probe,
    }


def _refuse_change(store: Store, changed: str | None, cells: list[tuple[str, str]]) -> None:
    """Runs that all failed are no result, so mending their cause is allowed."""
    if changed is not None and any(not record["error"] for cell in cells for record in store.runs(*cell)):
        raise InputError(
            f"its {changed} changed since its runs were stored in {store.folder}; "
            "give it another name, or use another folder"
        )


def _missing(
    store: Store, problems: list[PlannedProblem], solvers: list[PlannedSolver], retry_failed: bool
) -> list[Task]:
    """The runs to do, first runs first, so that an interrupted study is a smaller whole one."""
    tasks = []
    for problem in problems:
        for solver in solvers:
            stored = store.runs(problem.name, solver.name)
            done = {record["run"] for record in stored if not (retry_failed and record["error"])}
            tasks += [Task(problem, solver, run) for run in range(problem.protocol.runs) if run not in done]
    return sorted(tasks, key=lambda task: task.run)
