"""The map of a problem in two variables, with what the solvers did on it."""

import math
from collections.abc import Iterable
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from hyal._arrays import Floats
from hyal._baselines.box import finite_box
from hyal._errors import InputError, import_extra
from hyal._evaluation.black_box import UNUSABLE, BlackBox
from hyal._figures.canvas import BLUE, GREEN, RED, legend, literal, panels
from hyal._figures.solvers import by_solver
from hyal._model.problem import Problem
from hyal._model.result import Result
from hyal._registry.names import available
from hyal._study.results import Run, Study
from hyal._study.sources import open_problem
from hyal._study.study_file import read_zoom

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FINEST, COARSEST = 161, 15  # points along a side
PATIENCE = 5.0  # seconds that the problem's functions may take over one map
MOST_TICKS = 12  # a longer Choice is labelled by position
PURPLE, PALE_GREEN = "#7B3294", "#BFE8C8"


def contour_map(
    source: Study | Result, problem: str | Problem, *, solvers: Iterable[str] | None = None, zoom: Any = None
) -> "Figure":
    """Draw a problem in two variables, with a study's starts and misses or with a result's iterates.

    The map shows the objective's contours and the feasible region. It calls the problem's functions on a
    grid for about five seconds at most, so the grid is coarser the slower they are.

    Args:
        source: A study, or the result of one run.
        problem: A label or registered name, or the `Problem`. A loaded study needs the `Problem` itself
            unless it is registered.
        solvers: The labels of a study's solvers to draw; by default all.
        zoom: A (low, high) pair for each variable; by default the bounds.
    """
    import_extra("matplotlib", "plot")
    groups: dict[str, list[Run]]
    if isinstance(source, Result):
        model = open_problem(problem, {})
        name, groups = model.name or "the problem", {"": []}
    else:
        name = problem if isinstance(problem, str) else problem.name or ""
        if isinstance(problem, Problem) and len(getattr(source, "problems", ())) == 1:
            name = source.problems[0]
        groups = by_solver(source, name, solvers)
        model = problem if isinstance(problem, Problem) else _model(source, name)
    if model.lower.size != 2 or (model.lower == model.upper).any():
        fault = f"has {model.lower.size}" if model.lower.size != 2 else "has one that is fixed"
        raise InputError(f"a contour map needs two variables, neither fixed, but this problem {fault}")
    lower, upper = finite_box(model)
    window = np.reshape(read_zoom(zoom), (2, 2)) if zoom is not None else np.column_stack([lower, upper])
    terrain = _sample(model, np.clip(window, model.lower[:, None], model.upper[:, None]))
    title = f"The iterates on {name}" if isinstance(source, Result) else f"{name}: starts and misses"
    title += "" if zoom is None else ", zoomed"
    side = 5.0 if len(groups) == 1 else 3.3
    figure, axes = panels(len(groups), 3, (side, side), title, sharex=True, sharey=True)
    for panel, (solver, runs) in zip(axes, groups.items(), strict=True):
        handles = _draw_terrain(panel, *terrain)
        handles += (
            _draw_path(panel, source) if isinstance(source, Result) else _draw_runs(panel, solver, runs)
        )
        if model.optimum is not None and model.optimum.x is not None:
            handles += panel.plot(*model.optimum.x.T, "*", ms=13, mfc="gold", mec="k", label="global optimum")
        left_right, bottom_top = window + 0.03 * np.diff(window) * [-1, 1]
        panel.set(xlim=left_right, ylim=bottom_top)
        place = panel.get_subplotspec()
        across, up = map(literal, model._names.entries)
        panel.set(xlabel=across * place.is_last_row(), ylabel=up * place.is_first_col())
        for i, choice in model._names.choices.items():
            if len(choice.values) <= MOST_TICKS:
                labels = [literal(str(value), 12) for value in choice.values]
                (panel.xaxis, panel.yaxis)[i].set_ticks(range(len(labels)), labels)
    legend(figure, handles)
    return figure


def _model(study: Study, name: str) -> Problem:
    if len({run.problem for run in study.select(name)}) > 1:
        raise InputError(f"{name!r} stands for several problems; name one, as runs.csv does")
    entry = study._entry(name)
    if entry["name"] in study._made:
        return study._made[entry["name"]]
    if str(entry["registered"]).lower() not in available("problem"):
        raise InputError(f"{name!r} is not a registered problem, so its map needs the Problem itself")
    return open_problem(entry["registered"], entry["definition"]["settings"])


def _sample(problem: Problem, window: Floats) -> tuple[Floats, Floats, Floats, int]:
    """The grid's two axes, the rows [f, h, g] on it with NaN where unusable, and the number of equalities."""
    black_box = BlackBox(problem, seed=0)

    def evaluate(points: Floats) -> list[Any]:
        rows: list[Any] = [None] * len(points)
        whole = np.clip(np.rint(points), np.ceil(problem.lower), np.floor(problem.upper))
        with np.errstate(all="ignore"):
            black_box.evaluate(np.where(problem.integrality, whole, points), rows)
        return rows

    times = []
    for share in (0.3, 0.5, 0.7):
        began = perf_counter()
        evaluate((window @ [share, 1 - share])[None])
        times.append(perf_counter() - began)
    side = min(FINEST, math.isqrt(int(PATIENCE / max(min(times), 1e-9))))
    if side < COARSEST:
        raise InputError(f"at {min(times):.2g} s a point, the problem is too slow to map")
    first, second = (np.linspace(low, high, side) for low, high in window)
    rows = evaluate(np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2))
    if (layout := black_box.layout) is None:
        raise InputError("the problem has no finite value anywhere on the map")
    blank = np.full(1 + layout.n_eq + layout.n_ineq, np.nan)
    table = np.array([blank if row is UNUSABLE else row for row in rows])
    return first, second, table.T.reshape(-1, side, side), layout.n_eq


def _draw_terrain(panel: Any, first: Floats, second: Floats, values: Floats, n_eq: int) -> list[Any]:
    from matplotlib.patches import Patch

    f, handles = values[0], []
    if len(values) > 1 + n_eq:
        worst = values[1 + n_eq :].max(axis=0)
        if np.nanmin(worst) < 0:
            panel.contourf(first, second, worst, [2 * np.nanmin(worst), 0], colors=[PALE_GREEN])
        handles.append(Patch(color=PALE_GREEN, label="inequalities hold" if n_eq else "feasible"))
    # Levels at quantiles show a narrow valley and a wide plateau alike.
    levels = np.unique(np.nanquantile(f, [0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9]))
    if levels.size > 1:
        if np.abs(np.diff(np.digitize(f, levels))).mean() > 0.4:  # so rugged that they would blot the map
            levels = np.nanquantile(f, [0.25])
        panel.contour(first, second, f, levels, colors="0.45", linewidths=0.5, linestyles="solid", alpha=0.6)
    handles += panel.plot([], [], color="0.6", linewidth=0.7, label="contours of f")
    for label, style, group in (
        ("equality", "-", values[1 : 1 + n_eq]),
        ("inequality", "--", values[1 + n_eq :]),
    ):
        for constraint in group:
            if np.nanmin(constraint) < 0 < np.nanmax(constraint):
                panel.contour(first, second, constraint, [0], colors=PURPLE, linewidths=1.3, linestyles=style)
        if len(group):
            handles += panel.plot([], [], style, color=PURPLE, linewidth=1.3, label=f"{label} = 0")
    return handles


def _draw_runs(panel: Any, solver: str, runs: list[Run]) -> list[Any]:
    hits = [run for run in runs if run.final_hit]
    misses = [run for run in runs if not (run.final_hit or run.error)]
    panel.set_title(f"{literal(solver, 24)}: {len(hits)}/{len(runs)} hit", fontsize=10)
    handles = []
    for points, marker, colour, label in (
        ([run.start for run in hits], "o", GREEN, "start that hit"),
        ([run.start for run in misses], "v", RED, "start that missed"),
        ([run.x for run in misses], "x", "black", "end of a miss"),
    ):
        handles += panel.plot(
            *np.reshape(np.array(points), (-1, 2)).T, marker, color=colour, ms=5, label=label
        )
    return handles


def _draw_path(panel: Any, result: Result) -> list[Any]:
    path = panel.plot(*result.history.x.reshape(-1, 2).T, ".", color=BLUE, label="iterates")
    return path + panel.plot(*result.x, "o", ms=15, mfc="none", mec=GREEN, mew=2, label="returned point")
