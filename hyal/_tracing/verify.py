"""Whether a trace gives what the real functions give."""

import numpy as np

from hyal._arrays import Floats

# Far above a few roundings of 1e-16, and far below noise of 1e-9.
_RELATIVE = 1e-11
# An estimate of rounding error is for one order of summation, and NumPy may use another.
_MARGIN = 64.0


def agree_closely(real: Floats, traced: Floats) -> bool:
    """A quick test, with no estimate of rounding: every entry is finite and agrees on its own scale."""
    with np.errstate(all="ignore"):
        return bool((np.abs(real - traced) - _RELATIVE * np.abs(real) <= 0).all())


def disagreement(real: Floats, traced: Floats, noise: Floats | None = None) -> str | None:
    """How rows [f, h, g] at the same points differ by more than rounding, or None if they do not.

    A row with NaN or inf is unusable, and two unusable rows agree. `noise` estimates each entry's absolute
    rounding error. Without it, the size of the terms that cancel in an entry is taken from the other rows;
    for a lone row, it is taken as that of the row's largest entry, and at least 1.
    """
    real, traced = np.atleast_2d(real, traced)
    if real.shape != traced.shape:
        return f"the functions give {real.shape[1]} values, but their trace gives {traced.shape[1]}"
    usable = np.asarray(np.isfinite(real).all(axis=1))
    differs = usable != np.isfinite(traced).all(axis=1)
    if differs.any():
        if usable[differs.argmax()]:
            return "the trace gives NaN or inf at a point where the functions do not"
        return "the functions fail, or give NaN or inf, at a point where their trace does not"
    if not usable.any():
        return None
    estimate = np.nan if noise is None else np.atleast_2d(noise)[usable]
    real, traced = real[usable], traced[usable]
    size = np.abs(real)
    typical = np.sort(size, axis=0)[len(size) // 2] if len(size) > 1 else max(size.max(), 1.0)
    with np.errstate(all="ignore"):
        cancelled = np.where(np.isfinite(estimate), _MARGIN * estimate, _RELATIVE * typical)
        wrong = np.abs(real - traced) > _RELATIVE * size + cancelled
    if not wrong.any():
        return None
    point, entry = np.argwhere(wrong)[0]
    name = f"constraint value {entry - 1}" if entry else "the objective"
    return (
        f"{name} is {float(real[point, entry])!r} at a point where its trace gives "
        f"{float(traced[point, entry])!r}; noise or state in a function does this, or a test of x's type"
    )
