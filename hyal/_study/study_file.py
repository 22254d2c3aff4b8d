"""Read a study from a built-in name, a TOML file or a dict."""

import contextlib
import dataclasses
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hyal import _baselines
from hyal._errors import InputError, unknown
from hyal._model.problem import Problem
from hyal._registry.config import PARTS
from hyal._registry.names import available, catalog_path
from hyal._registry.settings import as_flag, as_number
from hyal._registry.toml_files import read_toml
from hyal._study.hits import Hit
from hyal._study.plan import Plan, PlannedProblem, PlannedSolver, Protocol
from hyal._study.sources import anchored

VERSION = 1
MAX_VARIANTS = 1000

_PROTOCOL = tuple(field.name for field in dataclasses.fields(Protocol))
_STUDY_KEYS = ("name", "description", "published", "problems", "solvers", "hit", *_PROTOCOL)
_PROBLEM_KEYS = ("problem", "name", "settings", "vary", "zoom", "hit", *_PROTOCOL)


def built_in() -> dict[str, Path]:
    """The files of the studies that come with hyal, by name."""
    return {path.stem: path for path in sorted(catalog_path("studies").glob("[!.]*.toml"))}


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def read_study(study: str | os.PathLike[str] | Mapping[str, Any]) -> Plan:
    """The plan, with its keys checked. Nothing that it names is loaded yet."""
    if isinstance(study, Mapping):
        table, path, origin = dict(study), Path.cwd() / "study", "the study"
    elif isinstance(study, str | os.PathLike):
        origin = os.fspath(study)
        path = built_in().get(origin.strip().lower(), Path(origin).expanduser())
        if origin == path.stem and not path.is_file() and origin not in built_in():
            raise unknown("study", origin, built_in())
        table, path = read_toml(path, VERSION), path.absolute()
    else:
        raise InputError(f"a study is a name, the path of a TOML file or a dict, not {study!r}")
    with at(origin):
        _refuse_others(table, _STUDY_KEYS)
        _protocol(table, {})
        problems, solvers = [], []
        for i, entry in enumerate(_entries(table, "problems")):
            with at(f"problems[{i}]"):
                problems += _problems(entry, table, path.parent)
        for i, entry in enumerate(_entries(table, "solvers")):
            with at(f"solvers[{i}]"):
                solvers.append(_solver(entry, path.parent))
        for what, planned in (("problems", problems), ("solvers", solvers)):
            name, times = Counter(item.name for item in planned).most_common(1)[0]
            if times > 1:
                raise InputError(f"two {what} are called {name!r}; give one of them another name")
        published = as_flag("published", table.get("published", False))
        name, description = _label(table.get("name", path.stem)), str(table.get("description", ""))
        return Plan(name, description, origin, published, problems, solvers)


def _refuse_others(table: Mapping[str, Any], keys: tuple[str, ...]) -> None:
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys)


def _entries(table: Mapping[str, Any], key: str) -> list[Any]:
    entries = table.get(key)
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"{key} must be a list of at least one name or table; in TOML, write [[{key}]]")
    return list(entries)


def _table(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(found := table.get(key, {}), Mapping):
        raise InputError(f"{key} must be a table, not {found!r}")
    return dict(found)


def _label(name: object) -> str:
    """A user's own name for something, which keeps its letter case."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a name must be some text, not {name!r}")
    return " ".join(name.split())


def _key(name: object) -> str:
    """A registered name, which has none."""
    return _label(name).lower()


def _short(reference: str) -> str:
    """A label for a reference, without its folders."""
    if not {".", ":"} & set(reference):
        return _key(Path(reference).name)
    place, colon, name = reference.rpartition(":")
    return f"{Path(place).stem}.{name}" if colon and place.lower().endswith(".py") else Path(reference).name


def _protocol(study: Mapping[str, Any], own: Mapping[str, Any]) -> tuple[Protocol, Hit]:
    protocol = Protocol(**{key: value for key, value in {**study, **own}.items() if key in _PROTOCOL})
    with at("hit"):
        rule = "target" if protocol.stop_at_optimum else "distance"
        hit = Hit(**{"rule": rule, **_table(study, "hit"), **_table(own, "hit")})
        if protocol.stop_at_optimum and hit.rule != "target":
            raise InputError('stop_at_optimum needs rule = "target", since that is what solvers stop at')
    return protocol, hit


def _problems(entry: Any, study: Mapping[str, Any], folder: Path) -> list[PlannedProblem]:
    entry = entry if isinstance(entry, Mapping) else {"problem": entry}
    _refuse_others(entry, _PROBLEM_KEYS)
    source = entry.get("problem", entry.get("name"))
    if not isinstance(source, str | Problem):
        raise InputError(f'problem must be a registered name or "model.py:name", not {source!r}')
    family = _short(source) if isinstance(source, str) else source.name or "problem"
    family = _label(entry.get("name", family))
    vary = _table(entry, "vary")
    for key, values in vary.items():
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f"vary.{key} must be a list of values, not {values!r}")
    if math.prod(map(len, vary.values())) > MAX_VARIANTS:
        raise InputError(f"vary makes more than the limit of {MAX_VARIANTS} problems")
    zoom = None if "zoom" not in entry else read_zoom(entry["zoom"])
    problems = []
    for values in itertools.product(*vary.values()):
        varied = dict(zip(vary, values, strict=True))
        name = " ".join([family, *(f"{key}={_whole(varied[key])}" for key in sorted(varied))])
        settings = _table(entry, "settings") | varied
        planned = PlannedProblem(
            _label(name), family, anchored(source, folder), settings, *_protocol(study, entry), zoom
        )
        problems.append(planned)
    return problems


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def read_zoom(zoom: Any) -> tuple[float, ...]:
    """(low, high) of x[0], then of x[1], as four numbers."""
    try:
        (left, right), (bottom, top) = zoom
    except (TypeError, ValueError):
        raise InputError(f"zoom must be a (low, high) pair for each of two variables, not {zoom!r}") from None
    left, right, bottom, top = (as_number("zoom", side) for side in (left, right, bottom, top))
    if left >= right or bottom >= top:
        raise InputError(f"each low of zoom must be below its high, not {zoom!r}")
    return left, right, bottom, top


def _solver(entry: Any, folder: Path) -> PlannedSolver:
    if isinstance(entry, str):
        if _key(entry) in _baselines.names():
            return PlannedSolver(_key(entry), _key(entry), {})
        if not {".", ":"} & set(entry) and _key(entry) not in available("config"):
            raise unknown("configuration or baseline", entry, [*available("config"), *_baselines.names()])
        return PlannedSolver(_label(_short(entry)), None, {"config": anchored(entry, folder)})
    if not isinstance(entry, Mapping) or not ("name" in entry or "baseline" in entry):
        raise InputError(f"a solver is a name, or a table with a name, not {entry!r}")
    options = dict(entry)
    baseline = _key(options.pop("baseline")) if "baseline" in options else None
    name = _label(options.pop("name", baseline))
    if baseline is None and "config" not in options and _key(name) in _baselines.names():
        baseline = _key(name)  # the label "ipopt" must not come to stand for hyal's default
    elif baseline is None and _key(name) in available("config"):
        options.setdefault("config", _key(name))
    for key in options.keys() & {"config", "extends", *PARTS}:
        options[key] = anchored(options[key], folder)
    return PlannedSolver(name, baseline, options)
