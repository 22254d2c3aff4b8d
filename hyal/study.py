"""Compare solvers: run each on each problem from several starts, and read the results back."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from hyal._report.page import write_report
from hyal._study.driver import complete
from hyal._study.results import Study, load
from hyal._study.study_file import read_study
from hyal._study.tables import write_tables

__all__ = ["Study", "load", "run"]


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    problems: Iterable[str] | None = None,
    solvers: Iterable[str] | None = None,
    runs: int | None = None,
    max_time: float | None = None,
    jobs: int | None = None,
    retry_failed: bool = False,
    figures: bool = True,
    progress: bool = False,
) -> Study:
    """Do the runs of a study that the folder `out` lacks, then write its tables and report there.

    Args:
        study: A built-in name, the path of a TOML file, or a dict with a file's keys.
        out: The study's folder. It is made if it does not exist.
        problems: The labels of the problems to run; by default all. The report covers everything stored.
        solvers: The same for the solvers.
        runs: The number of starts, 0 to 100,000, in place of the study's own for every problem.
        max_time: The seconds that a run may take, in place of the study's own.
        jobs: Runs at a time, 1 to 1,024, each on one thread; by default one for each core. With 1, the runs
            happen in this process and may use every core.
        retry_failed: Repeat the runs that were recorded as failed.
        figures: Draw the report's figures, which needs the extra "plot".
        progress: Show a progress bar.
    """
    finished = complete(
        read_study(study),
        out,
        problems=problems,
        solvers=solvers,
        runs=runs,
        max_time=max_time,
        jobs=jobs,
        retry_failed=retry_failed,
        figures=figures,
        progress=progress,
    )
    write_tables(finished)
    write_report(finished, figures)
    return finished


def __dir__() -> list[str]:
    return __all__
