"""What the types of a constraint's outputs say: a dict names its values, and a truth value is suspect."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from hyal._errors import InputError, warn
from hyal._model.functions import Keys, Piece
from hyal._model.names import check_name
from hyal._registry.settings import brief


class Forms:
    """What one run has seen of its constraints' outputs. Each worker has its own, for `merge`."""

    def __init__(self, constraints: tuple[Piece, ...], *, warns: bool = True) -> None:
        self._limits = {piece.label: (piece.lower, piece.upper) for piece in constraints}
        # By label and size, since a failed simulation may return fewer values than a usable one.
        self._dicts: dict[tuple[str, int], Keys] = {}
        self._truth: str | None = None  # the first label that gave True or False
        self._warner: int | None = os.getpid() if warns else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_warner": None}  # only the run's own copy warns

    def __bool__(self) -> bool:
        return bool(self._dicts) or self._truth is not None

    def keys(self, label: str, size: int) -> Keys | None:
        """The keys of a piece's `size` outputs, if it returned them as a dict."""
        return self._dicts.get((label, size))

    def read(self, read: Callable[[str, Any], Any], label: str, output: Any) -> Any:
        """`read(label, output)`, which gives bytes, or one column a point; a dict is read value by value."""
        if label not in self._limits:
            return read(label, output)
        if self._truth is None and _has_truth(output):
            self._note_truth(label)
        if not isinstance(output, Mapping):
            return read(label, output)
        parts = {key: read(f"{label}[{key!r}]", value) for key, value in output.items()}
        if not parts:
            return read(label, ())
        sizes = {key: _size(part) for key, part in parts.items()}
        known = self.keys(label, sum(sizes.values()))
        if known is not None and dict(known) == sizes:
            return _joined([parts[key] for key, _ in known])
        joined = _joined(list(parts.values()))
        if np.isfinite(np.frombuffer(joined) if isinstance(joined, bytes) else joined).all(axis=0).any():
            self.note_keys(
                label, tuple((check_name(f"the dict of {label}", key), sizes[key]) for key in sizes)
            )
        return joined

    def merge(self, other: Self) -> None:
        """Take in what a worker has seen."""
        for (label, _), keys in list(other._dicts.items()):
            self.note_keys(label, keys)
        if self._truth is None and other._truth is not None:
            self._note_truth(other._truth)

    def note_keys(self, label: str, keys: Keys) -> None:
        """Hold every later dict of this size to these keys."""
        if (known := self._dicts.setdefault((label, sum(size for _, size in keys)), keys)) != keys:
            raise InputError(
                f"{label} has the keys {brief(list(dict(known)))} at one point and {brief(list(dict(keys)))} "
                "at another; return the same keys, in the same order and with the same sizes, each time"
            )

    def _note_truth(self, label: str) -> None:
        self._truth = label
        if self._warner == os.getpid():
            warn(_about_truth(label, *self._limits[label]))


def _size(part: Any) -> int:
    return len(part) // 8 if isinstance(part, bytes) else len(part)


def _joined(parts: list[Any]) -> Any:
    return b"".join(parts) if isinstance(parts[0], bytes) else np.concatenate(parts)


def _has_truth(output: Any) -> bool:
    if isinstance(output, list | tuple):
        return any(map(_has_truth, output))
    if isinstance(output, Mapping):
        return any(map(_has_truth, output.values()))
    return isinstance(output, bool) or getattr(getattr(output, "dtype", None), "kind", None) == "b"


def _about_truth(label: str, lower: Any, upper: Any) -> str:
    false, true = (bool(np.all((lower <= value) & (value <= upper))) for value in (np.zeros(1), np.ones(1)))
    verdict = "both satisfy it" if true else "both violate it"
    if false != true:
        verdict = f"{false} is a violation"
    if np.all(lower == upper):
        advice = "for a == b, return a - b"
    else:
        advice = f"for a >= b, return {'a - b' if np.all(np.isinf(upper)) else 'b - a'}"
    return (
        f"{label} gives True or False, which count as 1 and 0, so {verdict}. If it is a comparison that must "
        f"hold, return the difference instead: {advice}. If it is meant as a flag, return 1.0 * flag"
    )
