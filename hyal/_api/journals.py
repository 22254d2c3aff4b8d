"""Which journals this process's optimizers hold open.

An `Optimizer` has no end at which to let go of its journal. So a later run in the same process takes the file
over, as happens when a notebook's cell is run again while the old optimizer still has its name.
"""

import os
import weakref
from contextlib import suppress
from typing import Any

_releases: dict[str, weakref.finalize] = {}


def hold(path: Any, release: weakref.finalize) -> None:
    """Note that `release` closes this journal."""
    if (key := _key(path)) is not None:
        _releases[key] = release


def take_over(path: Any) -> None:
    """Close this journal, if an optimizer holds it."""
    if _releases and (release := _releases.pop(_key(path) or "", None)) is not None:
        release()


def _key(path: Any) -> str | None:
    with suppress(TypeError, ValueError, OSError):  # the journal itself refuses a bad path
        return os.path.realpath(os.path.expanduser(path))
    return None
