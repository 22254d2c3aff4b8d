"""The registry: a factory for each (kind, name)."""

import functools
import importlib
import importlib.util
import inspect
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

from hyal._errors import InputError, unknown

KINDS = ("problem", "inner", "lagrangian", "penalty", "multiplier", "local", "config")

Factory = Callable[..., Any]
F = TypeVar("F", bound=Factory)


def catalog_path(*parts: str) -> Path:
    """A file of the catalogue: `registry/` in a checkout, `hyal/_catalog/` once installed."""
    beside = Path(__file__).parents[1] / "_catalog"
    return (beside if beside.is_dir() else beside.parents[1] / "registry").joinpath(*parts)


@functools.cache
def _catalog() -> dict[str, dict[str, Factory | str]]:
    entries: dict[str, dict[str, Factory | str]] = {kind: {} for kind in KINDS}
    for file in ("components.toml", "problems.toml"):
        for kind, table in tomllib.loads(catalog_path(file).read_text("utf-8")).items():
            entries[kind].update(table)
    return entries


def _entries(kind: str) -> dict[str, Factory | str]:
    if _key(kind) not in KINDS:
        raise unknown("kind", kind, KINDS)
    return _catalog()[_key(kind)]


def _key(name: object) -> str:
    return str(name).strip().lower()


def load(reference: str) -> Any:
    """The object that "module:Name" or "file.py:Name" points to."""
    place, _, name = reference.strip().rpartition(":")
    found = _import_file(Path(place).expanduser()) if place.lower().endswith(".py") else _import(place)
    for attribute in name.split("."):
        if not hasattr(found, attribute):
            raise unknown(f"name in {place}", attribute, (n for n in dir(found) if n[0] != "_"))
        found = getattr(found, attribute)
    return found


def _import(module: str) -> Any:
    if not all(word.isidentifier() for word in module.split(".")):
        raise InputError(f"{module!r} is neither a module nor a .py file")
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise  # the module exists, and one of its own imports failed
        raise InputError(f"there is no module {module!r}") from None


def _import_file(path: Path) -> Any:
    """Run a file once, as a script would see it: its folder is searched for its imports."""
    if not path.is_file():
        raise InputError(f"there is no file {str(path)!r}")
    path = path.resolve()
    if path not in _FILES:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec is not None and spec.loader is not None
        loaded = sys.modules.get(path.stem)
        if loaded is None or getattr(loaded, "__file__", None) != str(path):
            loaded = importlib.util.module_from_spec(spec)
            sys.modules.setdefault(path.stem, loaded)
            try:
                spec.loader.exec_module(loaded)
            except BaseException:
                if sys.modules[path.stem] is loaded:
                    del sys.modules[path.stem]
                raise
        _FILES[path] = loaded
    return _FILES[path]


_FILES: dict[Path, Any] = {}


def factory(kind: str, name: str) -> Any:
    """What a registered name or a "module:Name" stands for."""
    entries = _entries(kind)
    if not isinstance(name, str):
        raise InputError(f"the name of a {kind} must be a string, not {name!r}")
    if ":" in name:
        return load(name)
    if _key(name) not in entries:
        raise unknown(kind, name, entries)
    entry = entries[_key(name)]
    return load(entry) if isinstance(entry, str) else entry


@overload
def register(kind: str, name: str, *, replace: bool = False) -> Callable[[F], F]: ...
@overload
def register(kind: str, name: str, factory: F, *, replace: bool = False) -> F: ...
def register(kind: str, name: str, factory: Any = None, *, replace: bool = False) -> Any:
    """Give a name to a class, or to a function that returns the component. Also a decorator.

    Names ignore letter case. A name that is taken is an error, unless `replace` is true or the same
    definition is being run again, as when a notebook's cell is.
    """
    entries = _entries(kind)
    if not isinstance(name, str) or not name.strip() or ":" in name:
        raise InputError(f"a name must be a non-empty string without ':', not {name!r}")

    def add(factory: F) -> F:
        if not callable(factory):
            raise InputError(f"register takes a class, or a function that returns the {kind}: {factory!r}")
        if _key(name) in entries and not replace and not _is_redefined(entries[_key(name)], factory):
            raise InputError(f"the {kind} {name!r} is already registered; pass replace=True to replace it")
        entries[_key(name)] = factory
        return factory

    return add if factory is None else add(factory)


def _is_redefined(old: Any, new: Any) -> bool:
    """Whether `new` comes from the same `def`, `class` or `lambda` as `old`, perhaps after an edit."""
    if isinstance(old, functools.partial) and isinstance(new, functools.partial):
        old, new = old.func, new.func
    if old is new:
        return True
    places = [(getattr(each, "__module__", None), getattr(each, "__qualname__", None)) for each in (old, new)]
    if places[0] != places[1] or places[0][1] is None:
        return False
    if not new.__name__.startswith("<"):
        return True
    # Lambdas all share a name. Two in one file are different ones, and an edited cell is a new file.
    first, second = old.__code__, new.__code__
    return bool(first.co_filename != second.co_filename or first.co_firstlineno == second.co_firstlineno)


def available(kind: str) -> list[str]:
    """The registered names of one kind, sorted."""
    return sorted(_entries(kind))


def make(kind: str, name: str, /, **settings: Any) -> Any:
    """Call the factory of a registered name, or of a "module:Name", with these settings."""
    found = factory(kind, name)
    if not (inspect.isclass(found) or inspect.isroutine(found) or isinstance(found, functools.partial)):
        if callable(found):
            return found(**settings)
        if settings:
            raise InputError(f"{name!r} is a finished object, so it takes no settings")
        return found
    if settings or ":" in name:
        _check_settings(kind, name, found, settings)
    made: Any = found(**settings)
    if _key(kind) == "problem" and ":" not in name and not is_users(kind, name):
        made._functions.pickle_as(_functions_of, found, settings)
    return made


def _functions_of(found: Factory, settings: dict[str, Any]) -> Any:
    """A built-in problem's functions are closures, which `pickle` cannot store; so it makes them anew."""
    functions = found(**settings)._functions
    functions.pickle_as(_functions_of, found, settings)
    return functions


def _check_settings(kind: str, name: str, found: Factory, settings: dict[str, Any]) -> None:
    signature = inspect.signature(found)
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for setting in settings:
            if setting not in signature.parameters:
                raise unknown(f"setting of the {kind} {name!r}:", setting, signature.parameters)
    try:
        signature.bind(**settings)
    except TypeError as error:
        raise InputError(f"{name!r} cannot make a {kind}: {error}") from None


def is_users(kind: str, name: str) -> bool:
    """Whether the name stands for a factory given to `register`, rather than for the catalogue's."""
    return not isinstance(_entries(kind).get(_key(name), ""), str)


def users_entries() -> list[tuple[str, str, Factory]]:
    """The kind, name and factory of all that was given to `register`."""
    return [
        (kind, name, entry)
        for kind in KINDS
        for name, entry in _entries(kind).items()
        if not isinstance(entry, str)
    ]


def names_of(kind: str, part: object) -> list[str]:
    """The names under which the class of `part` is registered, without importing any other entry."""
    cls = type(part)
    reference = f"{cls.__module__}:{cls.__qualname__}"
    return [name for name, entry in _entries(kind).items() if entry is cls or entry == reference]
