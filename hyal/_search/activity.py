"""One piece of a search that the scheduler starts: a local solve, a turn of a run, or an integer step."""

from collections.abc import Callable
from typing import Any

from hyal._evaluation.steps import Request, Steps
from hyal._kernels.job import Job
from hyal._search.context import Context


class Activity:
    """A generator of requests, and the work that it has caused.

    Attributes:
        request: what it waits for; None before it starts and after it ends.
        on_end: gets that work when it ends.
        number: how many activities started before it.
    """

    __slots__ = ("_steps", "number", "on_end", "request", "work")

    def __init__(self, steps: Steps[None], on_end: Callable[[float], None] | None = None) -> None:
        self._steps, self.on_end = steps, on_end
        self.request: Request | None = None
        self.work, self.number = 0.0, 0

    def resume(self, context: Context, answer: Any) -> None:
        """Send the answer to its request, and run it up to its next one."""
        before = context.work
        if isinstance(self.request, Job):
            context.charge(self.request)
        try:
            self.request = request = self._steps.send(answer)
        except StopIteration:
            self.request = None
            context.work += context.policy.activity_cost / context.cost
        else:
            if not isinstance(request, Job):
                context.charge(request)
        self.work += context.work - before

    def close(self) -> None:
        """Abandon it."""
        self._steps.close()
