"""Whether a journal is of the same functions, judged by evaluating one of its points again."""

import math
from collections.abc import Sequence

import numpy as np

from hyal._evaluation.calls import Outcome, is_timed_out

# Another processor, or another size of a vectorized batch, rounds differently.
ROUNDING = 1e-9
# A number is round, like one that was typed, if so many decimals give it to within this.
_TYPED_DECIMALS, _TYPED_ERROR = 3, 1e-5


def choose(evaluations: Sequence[tuple[bytes, Outcome]]) -> tuple[bytes, Outcome] | None:
    """The evaluation that best tells this problem from another. It is never one that hung."""
    best, best_merit = None, (False, -1)
    for key, outcome in evaluations:
        if is_timed_out(outcome):
            continue
        x = np.frombuffer(key).tolist()
        usable = not isinstance(outcome, str) and bool(np.isfinite(np.frombuffer(b"".join(outcome))).all())
        # Different functions often agree at round numbers, such as a start at the origin.
        merit = usable, sum(abs(value - round(value, _TYPED_DECIMALS)) > _TYPED_ERROR for value in x)
        if merit > best_merit:
            best, best_merit = (key, outcome), merit
        if merit == (True, len(x)):
            break
    return best


def difference(labels: Sequence[str], stored: Outcome, outcome: Outcome) -> str | None:
    """How `outcome` differs from the stored one, if it does. One that ran out of time shows nothing."""
    if isinstance(outcome, str):
        same = isinstance(stored, str) or is_timed_out(outcome)
        return None if same else f"the functions now raise {outcome}"
    if isinstance(stored, str):
        return "the functions no longer raise an exception"
    for label, *parts in zip(labels, stored, outcome, strict=True):
        old, new = (np.frombuffer(part).tolist() for part in parts)
        if len(old) != len(new):
            return f"{label} has size {len(new)}, not {len(old)}"
        for a, b in zip(old, new, strict=True):
            if repr(a) != repr(b) and not math.isclose(a, b, rel_tol=ROUNDING):
                return f"{label} now gives {b!r}, not {a!r}"
    return None
