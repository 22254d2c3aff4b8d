"""Curves over a study's runs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._figures.canvas import BLUE, FLOOR, ORANGE, check_study, legend, literal, panels, solver_style
from hyal._study.results import MOMENTS, PERCENTILES, Run, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_solver(study: Study, problem: str, solvers: Iterable[str] | None) -> dict[str, list[Run]]:
    """The runs on a problem of each solver that has any."""
    check_study(study)
    names = study.solvers if solvers is None else [solvers] if isinstance(solvers, str) else solvers
    groups = {runs[0].solver: runs for name in names if (runs := study.select(problem, name))}
    if not groups:
        raise InputError(f"none of these solvers has a run on {problem!r}")
    return groups


def convergence(study: Study, problem: str, *, solvers: Iterable[str] | None = None) -> "Figure":
    """Each solver's f error and violation over its runs' progress: the median, and the 5-95% band."""
    groups, hit = by_solver(study, problem, solvers), study._hit(problem)
    figure, axes = panels(len(groups), 5, (2.3, 2.3), f"{problem}: convergence", sharex=True, sharey=True)
    for panel, (solver, runs) in zip(axes, groups.items(), strict=True):
        panel.set_title(literal(solver, 24), fontsize=10)
        panel.set(yscale="log", xlim=(0, 1), xticks=[0, 0.5, 1], xticklabels=["0", "0.5", "1"])
        panel.minorticks_off()
        handles = []
        for key, label, colour, limit in (
            ("f_error", "f error", BLUE, hit.f),
            ("violation", "violation", ORANGE, hit.violation),
        ):
            curves = [_at_moments(run.history, key) for run in runs if run.history]
            curves = [curve for curve in curves if curve.size]
            low, median, high = 10 ** np.percentile(curves or [MOMENTS * np.nan], PERCENTILES, axis=0)
            panel.fill_between(MOMENTS, low, high, color=colour, alpha=0.2, linewidth=0)
            width = 2.4 if key == "f_error" else 1.4
            handles += panel.plot(MOMENTS, median, color=colour, linewidth=width, label=label)
            handles.append(panel.axhline(limit, color=colour, linestyle=":", label=f"{label} of a hit"))
        if panel.get_subplotspec().is_last_row():
            panel.set_xlabel("progress of the run")
        if all(run.error for run in runs):
            panel.text(0.5, 0.9, "every run failed", ha="center", transform=panel.transAxes)
    axes[0].set_ylim(bottom=FLOOR / 5)
    legend(figure, handles)
    return figure


def _at_moments(history: dict[str, Floats], key: str) -> Floats:
    """log10 of the latest finite value at each moment; empty if the run has none."""
    known = np.isfinite(history[key])
    logs = np.log10(np.maximum(history[key][known], FLOOR))
    latest = np.searchsorted(history["progress"][known], MOMENTS, side="right") - 1
    return logs[latest.clip(0)] if known.any() else logs


def success_rate(study: Study, problem: str, *, solvers: Iterable[str] | None = None) -> "Figure":
    """The share of runs that end feasible and within a tolerance: of f*, and of x* where that is known."""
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
        handles.append(panel.axvline(hit.f, color="0.4", linestyle=":", label=f"{hit.f:g}"))
        panel.set(xscale="log", xlabel=label, xlim=tolerances[[0, -1]], ylim=(-3, 103))
        panel.minorticks_off()
        panel.grid(axis="y", color="0.92")
    axes[0].set_ylabel("runs feasible and within it (%)")
    legend(figure, handles)
    return figure


def solved_share(study: Study) -> "Figure":
    """The share of problems solved within a number of evaluations, averaged over the starts.

    It covers the problems that every solver has run; where there is none, each solver's own.
    """
    check_study(study)
    cells: dict[str, dict[str, list[float]]] = {solver: {} for solver in study.solvers}
    for run in study.runs:
        cells[run.solver].setdefault(run.problem, []).append(run.first_hit_evaluations)
    common = set.intersection(*map(set, cells.values()))
    title = f"Problems solved, of {len(common)}" if common else "Problems solved, of each solver's own"
    figure, (panel,) = panels(1, 1, (9.0, 3.8), title)
    most = max((run.evaluations for run in study.runs if not run.error), default=1)
    budgets = np.geomspace(1, max(10, 1.5 * most), 600)
    handles = []
    for solver, firsts in cells.items():
        shares = [np.mean(firsts[name] <= budgets[:, None], axis=1) for name in sorted(common or firsts)]
        handles += panel.plot(budgets, 100 * np.mean(shares, axis=0), **solver_style(study, solver))
    panel.set(xscale="log", xlabel="evaluations", ylabel="hit at least once (%)")
    panel.set(xlim=budgets[[0, -1]], ylim=(-3, 103))
    panel.grid(color="0.92")
    legend(figure, handles)
    return figure
