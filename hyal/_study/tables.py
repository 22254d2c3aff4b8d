"""A study's tables, as CSV files and as text."""

import csv
import dataclasses
import io
import math
from pathlib import Path
from typing import Any

from hyal._study.results import Run, Study
from hyal._study.store import write_whole

_RUN_COLUMNS = [field.name for field in dataclasses.fields(Run) if field.repr]
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_tables(study: Study) -> None:
    """Write summary.csv and runs.csv into the study's folder."""
    _write_csv(study.folder / "summary.csv", study.table())
    rows = [{column: getattr(run, column) for column in _RUN_COLUMNS} for run in study.runs]
    _write_csv(study.folder / "runs.csv", rows)


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([*map(list, rows[:1]), *(map(_cell, row.values()) for row in rows)])
    write_whole(path, text.getvalue().encode(errors="backslashreplace"))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run it
    return value


def final_hits(study: Study) -> str:
    """Final hits out of runs, with a line for each problem and a column for each solver."""
    cells = {(row["problem"], row["solver"]): f"{row['final_hits']}/{row['runs']}" for row in study.table()}
    lines = [["final hits", *study.solvers]]
    lines += [
        [name, *(cells.get((name, solver), "-") for solver in study.solvers)] for name in study.problems
    ]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines)
