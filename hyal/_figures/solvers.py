"""What the figures of a study share: its runs by solver, each solver's line, and the axes of effort."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._figures.canvas import COLOURS, literal
from hyal._study.results import Run, Study

EFFORTS = ("seconds", "evaluations")
_DASHES = ("-", "--", "-.")


def check_study(study: object) -> None:
    """Refuse anything but a study with runs."""
    if not isinstance(study, Study):
        raise InputError(
            f"this figure takes a study from hyal.study.run or load, not a {type(study).__name__}"
        )
    if not study.runs:
        raise InputError(f"the study in {study.folder} has no runs yet")


def by_solver(study: Study, problem: str, solvers: Iterable[str] | None) -> dict[str, list[Run]]:
    """The runs on a problem of each solver that has any."""
    check_study(study)
    names = study.solvers if solvers is None else [solvers] if isinstance(solvers, str) else solvers
    groups = {runs[0].solver: runs for name in names if (runs := study.select(problem, name))}
    if not groups:
        raise InputError(f"none of these solvers has a run on {problem!r}")
    return groups


def solver_style(study: Study, solver: str) -> dict[str, Any]:
    """The same line for a solver in every figure. Later ones are thinner, so that equal curves all show."""
    index = study.solvers.index(solver)
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 2.8 - 1.5 * index / len(study.solvers),
        "label": literal(solver),
    }


def effort_axis(panel: Any, effort: str, runs: list[Run]) -> Floats:
    """Make the panel's x axis span what these runs spent of one of EFFORTS, and give points along it."""
    spent = np.concatenate([[], *(run.history[effort] for run in runs if run.history)])
    spent = spent[spent > 0] if (spent > 0).any() else np.ones(1)
    budgets = np.geomspace(spent.min() / 1.5, 1.5 * spent.max(), 600)
    label = effort
    compiled = list(dict.fromkeys(run.solver for run in runs if run.evaluator == "compiled"))
    if effort == "evaluations" and compiled and any(run.evaluator != "compiled" for run in runs):
        label += f"\n(compiled, and much cheaper, for {literal(', '.join(compiled), 30)})"
    panel.set(xscale="log", xlim=budgets[[0, -1]], xlabel=label)
    panel.minorticks_off()
    return budgets
