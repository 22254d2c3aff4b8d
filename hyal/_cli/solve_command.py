"""hyal solve"""

import contextlib
import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hyal._api.solve import solve
from hyal._cli import codes
from hyal._cli.arguments import toml_value
from hyal._cli.signals import exit_code
from hyal._errors import InputError, import_extra
from hyal._model.json_values import plain_label
from hyal._model.names import Names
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
    """Print the result, or the best so far if the run is interrupted or fails."""
    if plot is not None:
        _check_figure_path(Path(plot).expanduser())
    if isinstance(tolerance := keywords.get("feasibility_tol"), dict):
        keywords["feasibility_tol"] = {name: _number_or_array(text) for name, text in tolerance.items()}
    elif tolerance is not None and len(tolerance) == 1:
        keywords["feasibility_tol"] = tolerance[0]
    failure = None
    # What the user's code prints must not end up inside the JSON.
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        model = open_problem(problem, dict(settings))
        if "x0" in keywords:
            keywords["x0"] = [_start(point, model._names) for point in keywords["x0"]]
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
            result, code = best, exit_code(interrupt)
        except Exception as error:
            if not isinstance(best := getattr(error, "result", None), Result) or math.isnan(best.fun):
                raise
            result, failure = best, error
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result, flush=True)
    if failure is not None:
        raise failure
    if plot is not None:
        from hyal._figures.history import history

        history(result).savefig(Path(plot).expanduser())
    return code


def _start(point: list[float] | dict[str, str], names: Names) -> Any:
    """A starting point with its values read from their text. A label is matched as a result prints it."""
    if not isinstance(point, dict):
        return point
    labels = {
        (names.entries[i], str(plain_label(value))): value
        for i, choice in names.choices.items()
        for value in choice.values
    }
    return {name: labels.get((name, text), _number_or_array(text)) for name, text in point.items()}


def _number_or_array(text: str) -> Any:
    try:
        return float(text)  # which, unlike TOML, takes .5 and 5.
    except ValueError:
        return toml_value(text)


def _check_figure_path(path: Path) -> None:
    """Before the solve, which may be long."""
    import_extra("matplotlib", "plot")
    if path.suffix.lower() not in (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg"):
        raise InputError(f"--plot {path}: the file's name must end in .png, .svg, .pdf, .eps or .jpg")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--plot {path}: it must be a file in a folder that exists")
