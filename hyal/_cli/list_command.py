"""hyal list"""

import functools
import inspect

from hyal import _baselines
from hyal._cli import codes
from hyal._errors import unknown
from hyal._registry.names import KINDS, available, factory
from hyal._registry.toml_files import read_toml
from hyal._study.study_file import VERSION, built_in

_LISTED = (*KINDS, "baseline", "study")
_PLURALS = {(kind[:-1] + "ies" if kind.endswith("y") else kind + "s"): kind for kind in _LISTED}


def command(kind: str | None = None) -> int:
    """Print each entry's kind, name and summary on a line."""
    wanted = None if kind is None else _PLURALS.get(kind.lower(), kind.lower())
    if wanted not in (None, *_LISTED):
        raise unknown("kind", kind, _LISTED)
    lines = [
        (each, *entry) for each in _LISTED if wanted in (None, each) for entry in _summaries(each).items()
    ]
    width = max(len(name) for _, name, _ in lines)
    for each, name, summary in lines:
        print(f"{each:<10}  {name:<{width}}  {summary}".rstrip())
    return codes.SUCCESS


def _summaries(kind: str) -> dict[str, str]:
    if kind == "study":
        return {name: read_toml(path, VERSION)["description"] for name, path in built_in().items()}
    return {
        name: _summary(kind, name) for name in (_baselines.names() if kind == "baseline" else available(kind))
    }


def _summary(kind: str, name: str) -> str:
    try:
        found = _baselines.find(name) if kind == "baseline" else factory(kind, name)
    except ImportError as error:
        return f"({error})"
    if isinstance(found, functools.partial) and "__doc__" not in vars(found):
        found = found.func
    return " ".join((inspect.getdoc(found) or "").partition("\n\n")[0].split())
