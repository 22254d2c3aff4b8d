"""report.html: one page with its style and its figures inside it."""

import base64
import io
import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from typing import Any

from hyal._figures.canvas import FLOOR
from hyal._figures.contour import contour_map
from hyal._figures.convergence import convergence
from hyal._figures.shares import solved_share, success_rate
from hyal._report import conditions
from hyal._study.results import PERCENTILES, Study
from hyal._study.sources import explain
from hyal._study.store import slug, write_whole

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 1240px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc }
p, figcaption { max-width: 60em }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 12px; font-variant-numeric: tabular-nums }
th, td { padding: .35em .6em; text-align: right; border-bottom: 1px solid #e2e2e2 }
td { white-space: nowrap }
thead th { border-bottom: 1px solid #888; vertical-align: bottom }
th[colspan] { text-align: center; border-left: 6px solid #fff }
th:first-child { text-align: left }
small, figcaption { color: #555 }
figure { margin: 1.5em 0 }
img { max-width: 100% }
.text th, .text td { text-align: left; white-space: normal; vertical-align: top }
summary { cursor: pointer }
a { color: #005a8e }
"""
DPI = 100

# Heading, then the (heading, column of the study's table) under it.
GROUPS = [
    ("hits", [("ever", "ever_hits"), ("final", "final_hits")]),
    ("published", [("ever", "published_ever_hits"), ("final", "published_final_hits")]),
    *(
        (measure.replace("_", " "), [(f"{percent}%", f"{measure}_p{percent}") for percent in PERCENTILES])
        for measure in ("x_error", "f_error", "violation")
    ),
    ("to first hit", [("seconds", "median_first_hit_seconds"), ("evals", "median_first_hit_evaluations")]),
    ("whole run", [("seconds", "median_seconds"), ("evals", "median_evaluations")]),
    ("multiplier", [("error", "median_multiplier_error")]),
]
KEY = f"""
<p>A <em>hit</em> is a point that counts as the optimum. A run hits <em>ever</em> if any of its recorded
points is a hit, and <em>finally</em> if the point that it returns is one. Each table gives percentiles over
the returned points, and then medians. The figures to the first hit cover only the runs that hit, and hyal's
are taken at the end of that outer iteration or local solve.</p>
<p>Evaluations count points, and exact derivatives are not counted. A compiled evaluation takes a small
fraction of the time of a Python call, which is what the baselines make. So compare by time if your functions
are formulas, and by evaluations, with <code>black_box = true</code>, if they are slow.</p>
<p>In a convergence figure, a line is the median over the runs of the least error that a feasible point has
had so far, and a band spans the middle half of the runs. The dot is the median error of the returned points,
as in the table. Values below {FLOOR:g} are drawn there.</p>
"""


def write_report(study: Study, figures: bool) -> None:
    """Write report.html, and each of its figures into figures/ as well."""
    rows = study.table()
    draw = partial(_figure, study) if figures else lambda *_: ""
    title = escape(f"hyal study: {study.name}")
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>",
        f"<p>{escape(study._description)}</p>" if study._description else "",
        f"<p>{len(study.runs):,} runs, of which {sum(row['failed'] for row in rows):,} failed and "
        f"{sum(row['timed_out'] for row in rows):,} reached their time cap. "
        f"{escape(conditions.software(study))}</p>",
    ]
    if rows:
        parts += [_overview(study, rows), draw("problems solved", "solved", partial(solved_share, study))]
        parts += [_solvers(study), f"<h2>How to read the rest</h2>{KEY}"]
    for problem in study.problems:
        parts.append(f'<h2 id="{slug(problem)}">{escape(problem)}</h2>')
        parts.append(f"<p>{escape(conditions.protocol(study, problem))}</p>")
        parts += [_details([row for row in rows if row["problem"] == problem]), _mishaps(study, problem)]
        for label, function in _figures(study, problem).items():
            parts.append(draw(f"{problem}: {label}", f"{slug(problem)}-{label}", function))
    page = "\n".join([*parts, "</body></html>\n"])
    write_whole(study.folder / "report.html", page.encode(errors="backslashreplace"))


def _figures(study: Study, problem: str) -> dict[str, Callable[[], Any]]:
    entry = study._entry(problem)
    figures = {
        "convergence": partial(convergence, study, problem),
        "success": partial(success_rate, study, problem),
    }
    if len(entry["definition"]["lower"]) == 2 and entry["name"] == problem:
        figures["map"] = partial(contour_map, study, problem)
        if zoom := entry["zoom"]:
            figures["zoom"] = partial(contour_map, study, problem, zoom=(zoom[:2], zoom[2:]))
    return dict(figures)


def _figure(study: Study, label: str, stem: str, function: Callable[[], Any]) -> str:
    image = io.BytesIO()
    try:
        function().savefig(image, format="png", dpi=DPI)
    except Exception as error:  # a map calls the user's functions; the rest of the report must not be lost
        return f"<p><small>{escape(f'Not drawn, {label}: {explain(error)}')}</small></p>"
    write_whole(study.folder / "figures" / f"{stem}.png", image.getvalue())
    data = base64.b64encode(image.getvalue()).decode()
    return f'<figure><img alt="{escape(label)}" src="data:image/png;base64,{data}"></figure>'


def _table(head: Iterable[str], body: Iterable[str], style: str = "") -> str:
    head_rows, body_rows = ("\n".join(f"<tr>{row}</tr>" for row in rows) for rows in (head, body))
    table = f"<table><thead>{head_rows}</thead><tbody>{body_rows}</tbody></table>"
    return f'<div class="wide {style}">{table}</div>'


def _overview(study: Study, rows: list[dict[str, Any]]) -> str:
    cells = {}
    for row in rows:
        text = f"{row['final_hits']}/{row['runs']}"
        if row.get("published_runs"):
            text += f" <small>({row['published_final_hits']}/{row['published_runs']})</small>"
        if row["failed"]:
            text += f" <small>{row['failed']} failed</small>"
        shade = 0.35 * row["final_hits"] / row["runs"]
        cells[row["problem"], row["solver"]] = (
            f'<td style="background:rgba(0,158,115,{shade:.2f})">{text}</td>'
        )
    head = "".join(f"<th>{escape(name)}</th>" for name in ["problem", *study.solvers])
    body = [
        f'<th><a href="#{slug(problem)}">{escape(problem)}</a></th>'
        + "".join(cells.get((problem, solver), "<td>-</td>") for solver in study.solvers)
        for problem in study.problems
    ]
    note = "The runs that returned the optimum, out of all runs."
    if any(row.get("published_runs") for row in rows):
        note += " In brackets are the counts published by Printzios and Chatzilygeroudis."
    return f"<h2>Final hits</h2><p>{note}</p>{_table([head], body)}"


def _solvers(study: Study) -> str:
    body = []
    for solver in study.solvers:
        definition = study._solvers[solver]
        summary, restarts = escape(conditions.method(definition)), conditions.restarts(definition)
        lines = "<br>".join(map(escape, conditions.settings(definition)))
        details = f"<details><summary>{summary}</summary>{lines}</details>"
        body.append(f"<th>{escape(solver)}</th><td>{restarts}</td><td>{details}</td>")
    head = "<th>solver</th><th>restarts</th><th>definition</th>"
    return f"<h2>Solvers</h2>{_table([head], body, 'text')}"


def _details(rows: list[dict[str, Any]]) -> str:
    """One problem's table, without the groups that are empty."""
    groups = [(name, under) for name, under in GROUPS if any(_cell(row, under[0][1]) != "-" for row in rows)]
    columns = [column for _, under in groups for column in under]
    head = [
        "<td></td>" + "".join(f'<th colspan="{len(under)}">{name}</th>' for name, under in groups),
        "<th>solver</th>" + "".join(f"<th>{name}</th>" for name, _ in columns),
    ]
    body = [
        f"<th>{escape(row['solver'])}</th>" + "".join(f"<td>{_cell(row, key)}</td>" for _, key in columns)
        for row in rows
    ]
    return _table(head, body)


def _cell(row: dict[str, Any], column: str) -> str:
    value = row.get(column)
    if value is None or math.isnan(value):
        return "-"
    if column.endswith("_hits"):
        return f"{value}/{row['published_runs' if column.startswith('published') else 'runs']}"
    if column.endswith("evaluations") and value < 1e6:
        return f"{value:,.0f}"
    if value == 0 or 1e-3 <= value < 999:
        return f"{value:.{2 if value < 1 else 3}g}"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _mishaps(study: Study, problem: str) -> str:
    """The runs that failed or were cut short, counted by cause."""
    causes = Counter(
        (run.solver, f"failed with {run.error}" if run.error else f"stopped at the cap of {run.max_time:g} s")
        for run in study.select(problem)
        if run.error or run.status == "max_time"
    )
    lines = [f"{solver}: {count} {cause}" for (solver, cause), count in causes.most_common(20)]
    if len(causes) > len(lines):
        lines.append("and more, in runs.csv")
    return f"<ul>{''.join(f'<li><small>{escape(line)}</small></li>' for line in lines)}</ul>" if lines else ""
