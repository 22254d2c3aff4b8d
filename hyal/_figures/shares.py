"""The share of a study's runs that succeed: by tolerance, and by effort."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from hyal._figures.canvas import legend, panels
from hyal._figures.solvers import EFFORTS, by_solver, check_study, effort_axis, solver_style
from hyal._study.results import Run, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def success_rate(study: Study, problem: str, *, solvers: Iterable[str] | None = None) -> "Figure":
    """Draw the share of runs that end feasible and within a tolerance: of f*, and of x* where that is known.

    Args:
        study: What `hyal.study.run` or `hyal.study.load` returned.
        problem: The label of one of its problems.
        solvers: The labels of the solvers to draw; by default all.
    """
    groups, hit = by_solver(study, problem, solvers), study._hit(problem)
    measures = {"f_error": "tolerance on f" + (", relative" if hit.relative else "")}
    if any(np.isfinite(run.x_error) for run in study.select(problem)):
        measures["x_error"] = "tolerance on the distance to x*"
    figure, axes = panels(len(measures), 2, (5.0, 3.0), f"{problem}: success rate", sharey=True)
    tolerances = np.geomspace(min(1e-9, hit.f / 10), max(1e2, hit.f * 10), 441)
    for panel, (measure, label) in zip(axes, measures.items(), strict=True):
        handles = []
        for solver, runs in groups.items():
            errors = np.array([getattr(r, measure) if r.violation <= hit.violation else np.nan for r in runs])
            share = 100 * np.mean(errors <= tolerances[:, None], axis=1)
            handles += panel.plot(tolerances, share, **solver_style(study, solver))
        handles.append(panel.axvline(hit.f, color="0.4", linestyle=":", label=f"hit at {hit.f:g}"))
        panel.set(xscale="log", xlabel=label, xlim=tolerances[[0, -1]], ylim=(-3, 103))
        panel.minorticks_off()
        panel.grid(axis="y", color="0.92")
    axes[0].set_ylabel("runs feasible and within it (%)")
    legend(figure, handles)
    return figure


def solved_share(study: Study) -> "Figure":
    """Draw the share of problems solved within a time and within a number of evaluations.

    The share is averaged over the starts. It covers the problems that every solver has run, or where
    there is none, each solver's own.

    Args:
        study: What `hyal.study.run` or `hyal.study.load` returned.
    """
    check_study(study)
    cells: dict[str, dict[str, list[Run]]] = {solver: {} for solver in study.solvers}
    for run in study.runs:
        cells[run.solver].setdefault(run.problem, []).append(run)
    common = set.intersection(*map(set, cells.values()))
    title = f"Problems solved, of {len(common)}" if common else "Problems solved, of each solver's own"
    figure, axes = panels(2, 2, (5.0, 3.4), title, sharey=True)
    for panel, effort in zip(axes, EFFORTS, strict=True):
        budgets, handles = effort_axis(panel, effort, study.runs), []
        for solver, runs in cells.items():
            firsts = [
                [getattr(r, f"first_hit_{effort}") for r in runs[name]] for name in sorted(common or runs)
            ]
            shares = [np.mean(first <= budgets[:, None], axis=1) for first in firsts]
            handles += panel.plot(budgets, 100 * np.mean(shares, axis=0), **solver_style(study, solver))
        panel.grid(color="0.92")
    axes[0].set(ylabel="share solved, mean over the starts (%)", ylim=(-3, 103))
    legend(figure, handles)
    return figure
