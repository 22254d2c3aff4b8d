"""hyal solve"""

import contextlib
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hyal._api.solve import solve
from hyal._cli import codes
from hyal._errors import InputError, import_extra
from hyal._model.result import Result
from hyal._registry.config import PARTS, resolve
from hyal._registry.names import factory
from hyal._study.sources import loading, open_problem


def command(
    problem: str,
    settings: Iterable[tuple[str, Any]] = (),
    as_json: bool = False,
    plot: str | None = None,
    **keywords: Any,
) -> int:
    """Print the result, or after Ctrl-C the best so far."""
    if plot is not None:
        _check_figure_path(Path(plot).expanduser())
    if len(keywords.get("feasibility_tol", ())) == 1:
        (keywords["feasibility_tol"],) = keywords["feasibility_tol"]
    # What the user's code prints must not end up inside the JSON.
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        model = open_problem(problem, dict(settings))
        for kind in keywords.keys() & PARTS:
            with loading(keywords[kind]):
                factory(kind, keywords[kind])
        if "config" in keywords:
            with loading(keywords["config"]):
                keywords["config"] = resolve(keywords["config"])
        try:
            result = solve(model, **keywords)
            code = codes.SUCCESS if result.success else codes.NO_SOLUTION
        except KeyboardInterrupt as interrupt:
            if not isinstance(best := getattr(interrupt, "result", None), Result):
                raise
            result, code = best, codes.INTERRUPTED
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result, flush=True)
    if plot is not None:
        from hyal._figures.history import history

        history(result).savefig(Path(plot).expanduser())
    return code


def _check_figure_path(path: Path) -> None:
    """Before the solve, which may be long."""
    import_extra("matplotlib", "plot")
    if path.suffix.lower() not in (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg"):
        raise InputError(f"--plot {path}: the file's name must end in .png, .svg, .pdf, .eps or .jpg")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--plot {path}: it must be a file in a folder that exists")
