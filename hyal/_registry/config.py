"""A configuration: which parts a run uses, and how its loops stop."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hyal._errors import InputError, unknown
from hyal._registry import names
from hyal._registry.settings import Settings, choice, count, declared, filled, flag, given, number, positive
from hyal._registry.toml_files import read_toml

FORMAT_VERSION = 1
PARTS = ("inner", "lagrangian", "penalty", "multiplier", "local")
MAX_DEPTH = 20  # of files that extend files
_A_PART = 'A name, "module:Name", a class or an object'


class Config(Settings):
    """The parts and the stopping rules of a run. It builds on the configuration that it `extends`.

    Args:
        extends: the configuration that gives whatever is left unset.
        inner: the inner solver, or a list of those that share the work. Unset, "shade" and "cmaes".
        lagrangian: the function that an evolutionary search minimizes. Unset, "phr".
        penalty: the rule by which penalties change. Unset, "balanced".
        multiplier: the rule by which multipliers change. Unset, "safeguarded".
        local: the local solver, or "none". Unset, "auto".
        settings: values for the settings of parts, which apply wherever a part leaves one unset.
        feasibility_tol: the violation allowed in each constraint.
        restarts: share the budget among many evolutionary searches and local solves. Otherwise there is one
            evolutionary search from each starting point.
        scaling: divide the objective and each constraint by its spread over the box.
        keep_population: let a population live on across outer iterations, ranked again under the new
            multipliers.
        max_iterations: a cap on outer iterations and local solves together. Unset, there is none.
        converge_on: whether the objective or the point must stop changing for a search to converge.
        tol: the change between outer iterations up to which a feasible search counts as settled.
        patience: how many outer iterations in a row must change by at most `tol`.
        max_generations: a cap on the generations of one outer iteration. Unset, hyal chooses it.
        inner_tol: the gain in one generation up to which it counts as no progress.
        inner_patience: how many generations in a row without progress end an outer iteration.
    """

    extends: Any = declared("default", "A name, a TOML file, a `Config` or None")
    inner: Any = declared(None, _A_PART)
    lagrangian: Any = declared(None, _A_PART)
    penalty: Any = declared(None, _A_PART)
    multiplier: Any = declared(None, _A_PART)
    local: Any = declared(None, _A_PART)
    settings: Any = declared(None, "A dict of the form {kind: {name: {setting: value}}}")
    feasibility_tol: float = positive(1e-6)
    restarts: bool = flag(True)
    scaling: bool = flag(True)
    keep_population: bool = flag(True)
    max_iterations: int | None = count(None, 0)
    converge_on: str = choice("f", "x")
    tol: float = number(1e-10, 0)
    patience: int = count(2)
    max_generations: int | None = count(None)
    inner_tol: float = number(0.0, 0)
    inner_patience: int = count(100)

    def __post_init__(self) -> None:
        super().__post_init__()
        own = given(self)
        own.pop("extends", None)
        inherited = {}
        if self.extends is not None:
            base = resolve(self.extends)
            inherited = {field.name: getattr(base, field.name) for field in dataclasses.fields(base)}
            del inherited["extends"]
        settings = _merged(inherited.get("settings") or {}, {} if self.settings is None else self.settings)
        own = {name: value for name, value in own.items() if name not in PARTS or value is not None}
        self.__dict__.update({**inherited, **own, "settings": settings})


def _merged(base: dict[str, Any], new: Any) -> dict[str, Any]:
    merged = {kind: dict(table) for kind, table in base.items()}
    for kind, parts in _table("settings", new).items():
        if kind not in PARTS:
            raise unknown("kind of part in settings", kind, PARTS)
        for name, values in _table(f"settings.{kind}", parts).items():
            known = merged.setdefault(kind, {})
            known[name] = {**known.get(name, {}), **_table(f"settings.{kind}.{name}", values, fold=False)}
    return merged


def _table(place: str, value: Any, fold: bool = True) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{place} must be a table, not {value!r}")
    return {str(key).strip().lower() if fold else key: item for key, item in value.items()}


def make_part(config: Config, kind: str, part: Any) -> Any:
    """The component for a name, a class or an object, with the configuration's settings filled in."""
    settings = config.settings.get(kind, {})
    if isinstance(part, str) and ":" not in part:
        name = part.strip().lower()
        return names.make(kind, part, **_meant_for(kind, name, settings.get(name, {})))
    if isinstance(part, str):
        made = names.make(kind, part, **settings.get(part.strip().lower(), {}))
    else:
        made = part() if isinstance(part, type) else part
    for name in names.names_of(kind, made):
        made = filled(made, settings.get(name, {}))
    return made


def _meant_for(kind: str, name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, less those of a built-in part that the user's replacement for it does not take."""
    if not settings or not names.is_users(kind, name):
        return settings
    taken = inspect.signature(names.factory(kind, name)).parameters
    ours = {
        key for base in ("default", "paper") for key in _built_in(base).settings.get(kind, {}).get(name, {})
    }
    return {key: value for key, value in settings.items() if key in taken or key not in ours}


def resolve(config: Any, depth: int = 0) -> Config:
    """The configuration that a name, a TOML path or an object stands for."""
    if isinstance(config, os.PathLike) or (isinstance(config, str) and _is_path(config)):
        return _from_file(Path(config), depth)
    made = names.make("config", config) if isinstance(config, str) else config
    if not isinstance(made, Config):
        raise InputError(f"config must be a name, a TOML file or a hyal.Config, not {made!r}")
    return made


def _is_path(text: str) -> bool:
    return text.strip().lower().endswith(".toml") or (":" not in text and ("/" in text or os.sep in text))


def _from_file(path: Path, depth: int) -> Config:
    table = read_toml(path, FORMAT_VERSION)
    if depth > MAX_DEPTH:
        raise InputError(f"{path}: extends goes round in a circle, or through more than {MAX_DEPTH} files")
    if "extends" in table:
        base = _beside(path, table["extends"])
        is_file = isinstance(base, str) and _is_path(base)
        try:
            table["extends"] = resolve(path.parent / base.strip() if is_file else base, depth + 1)
        except InputError as error:
            if depth and is_file:  # the first file and the faulty one say enough
                raise
            raise InputError(f"{path}: extends: {error}") from None
    try:
        config = Config(**{key: _beside(path, value) for key, value in table.items()})
        for kind in PARTS:
            _check_parts(config, kind, table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _beside(path: Path, value: Any) -> Any:
    """A "file.py:Name" in a configuration file is relative to that file."""
    if isinstance(value, list):
        return [_beside(path, item) for item in value]
    return str(path.parent / value.strip()) if isinstance(value, str) and ".py:" in value else value


def _check_parts(config: Config, kind: str, table: dict[str, Any]) -> None:
    """Make each part that the file mentions, so that its faults are reported with the file's name."""
    chosen = getattr(config, kind)
    several = kind == "inner" and isinstance(chosen, list) and chosen
    places = [(kind, part) for part in (chosen if several else [chosen]) if kind in table]
    places += [(f"settings.{kind}.{name}", name) for name in table.get("settings", {}).get(kind, {})]
    for key, part in places:
        try:
            if not isinstance(part, str):
                raise InputError(f"a name in quotes is needed, not {part!r}")
            make_part(config, kind, part)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


@functools.cache
def _built_in(name: str) -> Config:
    table = read_toml(names.catalog_path("configs", f"{name}.toml"), FORMAT_VERSION)
    base = table.pop("extends", None)
    return Config(extends=base and _built_in(base), **table)


def _variant(name: str, settings: dict[str, Any]) -> Config:
    return Config(**{"extends": _built_in(name), **settings}) if settings else _built_in(name)


def default(**settings: Any) -> Config:
    """Restarted evolutionary runs and local solves on one budget, scaled automatically."""
    return _variant("default", settings)


def paper(**settings: Any) -> Config:
    """The published method: one search with 4096 members, with no gradient steps."""
    return _variant("paper", settings)


def pso_penalty(**settings: Any) -> Config:
    """The paper's baseline PSO-PEN: one swarm on a staged penalty that grows each generation."""
    return _variant("pso_penalty", settings)


def quadratic_penalty(**settings: Any) -> Config:
    """The published method without its multiplier updates."""
    return _variant("quadratic_penalty", settings)
