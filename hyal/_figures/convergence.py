"""How fast each solver of a study closes in on one problem's optimum."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from hyal._arrays import Floats
from hyal._figures.canvas import FLOOR, legend, panels
from hyal._figures.solvers import EFFORTS, by_solver, effort_axis, solver_style
from hyal._study.hits import Hit
from hyal._study.results import Run, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BANDS = 4  # the bands of more solvers would hide each other


def convergence(study: Study, problem: str, *, solvers: Iterable[str] | None = None) -> "Figure":
    """Draw each solver's least error so far against time and against evaluations, as a median over its runs.

    Only feasible points count, so a line begins when half the runs have found one. A dot marks the
    median error of the points that were returned, which the report's table gives too. Where most runs
    start infeasible, the panels below show their least violation so far. For up to four solvers, a band spans
    the middle half of the runs.

    Args:
        study: What `hyal.study.run` or `hyal.study.load` returned.
        problem: The label of one of its problems.
        solvers: The labels of the solvers to draw; by default all.
    """
    groups, hit = by_solver(study, problem, solvers), study._hit(problem)
    runs = [run for group in groups.values() for run in group]
    rows = {"f_error": ("least f error so far" + ", relative" * hit.relative, hit.f)}
    if any(_mostly_start_infeasible(group, hit) for group in groups.values()):
        rows["violation"] = ("least violation so far", hit.violation)
    title = f"{problem}: convergence"
    figure, axes = panels(2 * len(rows), 2, (5.0, 2.9), title, sharex="col", sharey="row")
    grid = np.reshape(axes, (-1, 2))
    for effort, column in zip(EFFORTS, grid.T, strict=True):
        budgets = effort_axis(column[-1], effort, runs)
        for panel, (measure, (_, limit)) in zip(column, rows.items(), strict=True):
            handles = []
            for solver, group in groups.items():
                curves = [least_so_far(run, measure, effort, budgets, hit) for run in group]
                handles += _median(panel, budgets, curves, solver_style(study, solver), len(groups))
                if measure == "f_error":
                    _returned(panel, group, effort, handles[-1].get_color())
            handles += panel.plot([], [], "o", color="0.4", label="returned (median)")
            handles.append(panel.axhline(limit, color="0.4", linestyle=":", label="tolerance of a hit"))
            panel.set_yscale("log")
            panel.minorticks_off()
    for panel, (label, _) in zip(grid[:, 0], rows.values(), strict=True):
        panel.set_ylabel(label)
    legend(figure, handles)
    return figure


def _mostly_start_infeasible(runs: list[Run], hit: Hit) -> bool:
    return sum(run.history["violation"][0] > hit.violation for run in runs if run.history) > len(runs) / 2


def least_so_far(run: Run, measure: str, effort: str, budgets: Floats, hit: Hit) -> Floats:
    """The least "f_error" or "violation" that the run had reached within each budget; inf if none."""
    if run.history is None:
        return np.full(budgets.size, np.inf)
    values = run.history[measure]
    counts = np.isfinite(values) if measure == "violation" else run.history["violation"] <= hit.violation
    least = np.fmin.accumulate([np.inf, *np.where(counts, np.maximum(values, FLOOR), np.inf)])
    return least[np.searchsorted(run.history[effort], budgets, side="right")]


def _median(
    panel: Any, budgets: Floats, curves: list[Floats], style: dict[str, Any], count: int
) -> list[Any]:
    # Without interpolation, which would meet the inf of runs that have no value yet.
    quartiles = np.percentile(curves, [25, 50, 75], axis=0, method="inverted_cdf")
    low, median, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
    if count <= MOST_BANDS:
        panel.fill_between(budgets, low, high, color=style["color"], alpha=0.12, linewidth=0)
    return panel.plot(budgets, median, **style)


def _returned(panel: Any, runs: list[Run], effort: str, colour: str) -> None:
    if ends := [(getattr(run, effort), run.f_error) for run in runs if np.isfinite(run.f_error)]:
        spent, error = np.median(ends, axis=0)
        panel.plot(spent, max(error, FLOOR), "o", color=colour, markeredgecolor="white", zorder=3)
