"""The text that `help()` gives for a class of settings.

A class's docstring says under "Args:" what each of its own settings means. The range and the default are
added here from the field itself, so they cannot go stale, and a subclass lists what it inherits as well.
"""

import dataclasses
import inspect
import math
import re
import textwrap
from typing import Any

_ARGS = re.compile(r"^Args:\n((?:    .*(?:\n|$))+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+): (.*(?:\n     +.*)*)", re.MULTILINE)
_UNSET = "A setting that is left out takes its value from the configuration, if that gives one."
_WIDTH = 88  # help() indents it further


def document(cls: Any) -> None:
    """Complete the docstring of a dataclass, and keep the meanings as `cls._meanings`."""
    text = inspect.cleandoc(cls.__doc__ or "")
    own = _ARGS.search(text)
    cls._meanings = getattr(cls, "_meanings", {}) | {
        name: " ".join(meaning.split()) for name, meaning in _ENTRY.findall(own[1] if own else "")
    }
    entries = [_entry(field, cls._meanings.get(field.name, "")) for field in dataclasses.fields(cls)]
    if entries:
        before, after = (text[: own.start()], text[own.end() :]) if own else (text + "\n\n", "")
        cls.__doc__ = f"{before}{_UNSET}\n\nArgs:\n" + "\n".join(entries) + "\n" + after


def _entry(field: dataclasses.Field[Any], meaning: str) -> str:
    facts = [field.metadata["range"]] if "range" in field.metadata else []
    if field.default is not dataclasses.MISSING:
        facts.append(f"by default {spelt(field.default)}")
    line = " ".join(f"{field.name}: {meaning} {'; '.join(facts)}".split()).removesuffix(".") + "."
    return "    " + "\n        ".join(textwrap.wrap(line, _WIDTH, break_on_hyphens=False))


def spelt(default: Any) -> str:
    """A default value, briefly."""
    return f"{default:g}" if isinstance(default, float) else "unset" if default is None else repr(default)


def interval(noun: str, low: float, high: float, *, strict: bool = False) -> str:
    """A range in words, such as "A number from 0 to 1". `strict` leaves `low` out."""
    least, most = (f"{limit:,}" if isinstance(limit, int) else f"{limit:g}" for limit in (low, high))
    if strict:
        return f"{noun} above {least}" + (f" and at most {most}" if high < math.inf else "")
    if high == math.inf:
        return noun if low == -math.inf else f"{noun} of at least {least}"
    return f"{noun} of at most {most}" if low == -math.inf else f"{noun} from {least} to {most}"
