"""What a run may spend, and what it has spent."""

import math
from dataclasses import dataclass
from time import perf_counter

from hyal._model.result import Status

UNLIMITED = 1 << 62


class Stop(Exception):
    """Ends a search when a limit is reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(eq=False)
class Budget:
    """Counts evaluations, and says when a limit is reached. No activity and no scheduler reads the limits.

    Attributes:
        deadline: a `time.perf_counter()`.
        count: the points evaluated, those of a journal included. A black box's repeats are not counted.
        replayed: those of them that came from a journal.
    """

    max_evals: int = UNLIMITED
    deadline: float = math.inf
    count: int = 0
    replayed: int = 0

    @property
    def remaining(self) -> int:
        return max(self.max_evals - self.count, 0)

    def check(self, *, unmet: bool = False) -> None:
        """Raise `Stop` at a limit. `max_evals` counts as reached only once a request has gone `unmet`."""
        if unmet and self.count >= self.max_evals:
            raise Stop(Status.MAX_EVALS)
        if perf_counter() > self.deadline:
            raise Stop(Status.MAX_TIME)
