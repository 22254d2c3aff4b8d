"""Problems and parts that live in a user's files."""

import contextlib
import inspect
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hyal._ampl.model import read_nl
from hyal._errors import HyalError, InputError, unknown
from hyal._evaluation.calls import one_line
from hyal._model.problem import KnownOptimum, Problem
from hyal._registry.names import factory, make

_LIBRARIES = (
    str(Path(__file__).parents[1]),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<",
    "hyal/",  # the kernels
)


def user_line(error: BaseException) -> str | None:
    """The last place in the traceback that is neither hyal nor an installed library."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(_LIBRARIES)]
    return f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else None


def explain(error: BaseException) -> str:
    """An exception as one line, with where in the user's code it came from."""
    text = " ".join(str(error).split()) if isinstance(error, HyalError) else one_line(error)
    place = user_line(error)
    return text if place is None else f"{text} ({place})"


@contextlib.contextmanager
def loading(reference: object) -> Iterator[None]:
    """Turn whatever a user's file raises as it loads into an InputError."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, HyalError) and user_line(error) is None:
            raise
        raise InputError(f"{reference} failed to load: {explain(error)}") from error


def anchored(reference: Any, folder: Path) -> Any:
    """`reference` with the path of a "file.py:Name", a "file.toml" or a "file.nl" taken from `folder`."""
    if isinstance(reference, list):
        return [anchored(item, folder) for item in reference]
    if isinstance(reference, Mapping) and "name" in reference:
        return {**reference, "name": anchored(reference["name"], folder)}
    if not isinstance(reference, str):
        return reference
    text = reference.strip()
    place, _, name = text.rpartition(":")
    if place.lower().endswith(".py"):
        return f"{folder / Path(place).expanduser()}:{name}"
    return str(folder / Path(text).expanduser()) if text.lower().endswith((".py", ".toml", ".nl")) else text


def build(kind: str, name: str, settings: Mapping[str, Any]) -> Any:
    """`make`, for settings whose letter case a TOML file has lost."""
    with loading(name):
        found = factory(kind, name)
        spelled = inspect.signature(found).parameters if settings and callable(found) else {}
        cased = {key.lower(): key for key in spelled} | {key: key for key in spelled}
        return make(kind, name, **{cased.get(key, key): value for key, value in settings.items()})


def open_problem(source: str | Problem, settings: Mapping[str, Any]) -> Problem:
    """The problem behind a name, a "model.py:name", a "model.py" that defines `problem`, or a "model.nl"."""
    if isinstance(source, Problem):
        if settings:
            raise InputError("a finished Problem takes no settings")
        return source
    if source.strip().lower().endswith(".nl"):
        problem = read_nl(source.strip())
        for key, value in settings.items():
            if key != "optimum":  # the one thing that such a file cannot say
                raise unknown("setting of a .nl file", key, ["optimum"])
            problem.optimum = KnownOptimum(value)
        return problem
    problem = build("problem", f"{source}:problem" if source.lower().endswith(".py") else source, settings)
    if not isinstance(problem, Problem):
        raise InputError(f"{source} gives a {type(problem).__name__}, not a hyal.Problem")
    return problem
