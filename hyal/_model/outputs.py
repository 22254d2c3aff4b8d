"""What users' functions return, checked and made into numbers.

One point's output becomes the bytes of its doubles: the cheapest copy that Python can make, join
and send to another process.
"""

import math
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._kernels.rows import read_plain
from hyal._registry.settings import brief

_DOUBLE = np.dtype(float)
_SEQUENCES = (list, tuple)  # a union written in place would be built anew at each point


def read_point(label: str, output: Any) -> bytes:
    """A number, an array, or lists of them nested in any way, as doubles laid end to end."""
    if (plain := read_plain(output)) is not None:
        return plain
    if isinstance(output, _SEQUENCES):
        return b"".join([read_point(label, part) for part in output])
    array = _as_array(label, output)
    return read_point(label, list(array.flat)) if array.dtype == object else array.tobytes()


def read_batch(label: str, output: Any, count: int) -> Floats:
    """A vectorized function's output at `count` points, as a new array with one column a point."""
    if type(output) is np.ndarray and output.dtype is _DOUBLE and output.shape == (count,):
        return output[None].copy()
    if isinstance(output, _SEQUENCES):
        if len(output) == count and all(map(np.isscalar, output)):
            return np.frombuffer(read_point(label, output))[None]
        return np.concatenate([np.empty((0, count)), *(read_batch(label, part, count) for part in output)])
    array = _as_array(label, output)
    if array.dtype == object:
        return read_batch(label, list(array), count)
    if array.size and (array.shape or (1,))[-1] != count:
        raise InputError(
            f"{label} returned shape {array.shape} for {count} points; a vectorized function takes "
            "shape (n, S) and returns shape (S,), or (m, S) for m constraints"
        )
    return array.reshape(-1, count)


def split_simulation(returned: Any) -> tuple[Any, Any, Any]:
    """A simulation's f, eq and ineq, with an absent group made empty."""
    if isinstance(returned, _SEQUENCES) or (isinstance(returned, np.ndarray) and returned.ndim):
        if len(returned) == 3:
            f, eq, ineq = returned
            return f, () if eq is None else eq, () if ineq is None else ineq
    elif is_failure(returned):
        return returned, (), ()
    raise InputError(
        f"the simulation must return (f, eq, ineq), with None for an absent group, not {brief(returned)}"
    )


def is_failure(output: Any) -> bool:
    """Whether this is a lone NaN or inf, which may stand in for outputs of any size."""
    return isinstance(output, (float, np.floating)) and not math.isfinite(output)


def check_objective(label: str, size: int) -> None:
    """Refuse an objective that is not one number a point."""
    if size != 1:
        raise InputError(f"{label} must give one number for each point, but gave shape ({size},)")


def _as_array(label: str, output: Any) -> np.ndarray:
    """A new array of doubles, or an array of objects that are still to be read."""
    if isinstance(output, np.ndarray) and hasattr(output, "mask") and output.dtype.kind in "biuf":
        return np.array(np.ma.filled(output.astype(float), np.nan))
    try:
        array = np.asarray(output.toarray() if hasattr(output, "toarray") else output)
        if array.dtype.kind in "biuf":
            return array.astype(float)
        if array.dtype == object:
            return array if array.ndim else np.array(float(output))
    except OverflowError:
        return np.array(np.inf)
    except (TypeError, ValueError):
        pass
    advice = "; return NaN where it has no value" if output is None else ""
    kind = "complex numbers, " if _is_complex(output) else ""
    raise InputError(f"{label} must return real numbers, but gave {kind}{brief(output)}{advice}")


def _is_complex(output: Any) -> bool:
    return isinstance(output, complex | np.generic | np.ndarray) and np.iscomplexobj(output)
