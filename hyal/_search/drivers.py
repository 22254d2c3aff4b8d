"""The two loops that carry requests to an evaluator and answers back: in waves, and with no barrier."""

from typing import Any

import numpy as np

from hyal._evaluation.budget import Stop
from hyal._kernels.job import Job
from hyal._search.context import Context
from hyal._search.in_flight import InFlight
from hyal._search.scheduler import Scheduler


def run_in_waves(context: Context, scheduler: Scheduler) -> None:
    """Answer the live activities in the order of their starts, so that one seed gives the same bits.

    A black box has one activity at a time. A compiled problem has several, whose jobs run side by side.
    """
    live = scheduler.live
    while True:
        while len(live) < scheduler.width and scheduler.start():
            context.budget.check()
        if not live:
            return
        evaluator: Any = context.evaluator
        if asking := [activity for activity in live if not isinstance(activity.request, Job)]:
            for activity in asking:
                while type(activity.request) is np.ndarray:
                    scheduler.resume(activity, evaluator.evaluate(activity.request))
            continue
        wave = live.copy()
        positions = evaluator.wave([activity.request for activity in wave])
        try:
            for position in positions:
                scheduler.resume(wave[position], None)
        finally:
            positions.close()


def run_in_flight(context: Context, flight: InFlight) -> None:
    """Start a point whenever a worker is free. Those under way at the end are paid for, so they are kept."""
    black_box, variables, deadline = context.black_box, context.variables, context.budget.deadline

    def answers(wait: bool = True) -> list[tuple[bytes, Any]]:
        with np.errstate(**context.task.user_errors):
            finished = black_box.collect(deadline, wait=wait)
        return [(x[variables.free].tobytes(), row) for x, row in finished]

    arrived: list[tuple[bytes, Any]] = []
    try:
        while True:
            for x in variables.expand(flight.take(black_box.idle)):
                black_box.start(x)
            if not black_box.pending:
                return
            arrived = answers()[::-1]
            while arrived:
                flight.tell(*arrived.pop())
    except BaseException as error:
        for key, row in arrived[::-1] + ([] if isinstance(error, Stop) else answers(wait=False)):
            flight.keep(key, row)
        while isinstance(error, Stop) and black_box.pending:
            for key, row in answers():
                flight.keep(key, row)
        raise
