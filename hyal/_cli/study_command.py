"""hyal study"""

import itertools
import sys
from pathlib import Path
from typing import Any

from hyal._cli import codes
from hyal._cli.signals import exit_code
from hyal._study.results import Study, load
from hyal._study.store import Store
from hyal._study.tables import final_hits
from hyal.study import run


def command(study: str, out: str | None = None, progress: bool = True, **keywords: Any) -> int:
    """Run the study and print its final hits. There is no solution only if every run failed."""
    out = f"{Path(study).stem}-results" if out is None else out
    for key in keywords.keys() & {"problems", "solvers"}:
        keywords[key] = list(itertools.chain.from_iterable(keywords[key]))
    try:
        finished = run(study, out, progress=progress, **keywords)
    except KeyboardInterrupt as interrupt:
        if Store(out).header() is None:
            raise
        if (stored := load(out)).runs:
            _summarize(stored)
        print(f"hyal: interrupted; the same command goes on from the runs stored in {out}", file=sys.stderr)
        return exit_code(interrupt)
    _summarize(finished)
    print(f"report: {finished.folder / 'report.html'}")
    return codes.NO_SOLUTION if finished.runs and all(r.error for r in finished.runs) else codes.SUCCESS


def _summarize(study: Study) -> None:
    print(final_hits(study))
    if failed := [run for run in study.runs if run.error]:
        first = f"{failed[0].solver} on {failed[0].problem}: {failed[0].error}"
        print(f"hyal: {len(failed)} of {len(study.runs)} runs failed, the first {first}", file=sys.stderr)
