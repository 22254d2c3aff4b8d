"""hyal.Optimizer: the search by ask and tell, for evaluations that hyal cannot make itself."""

import inspect
import os
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from hyal._api.journals import hold, take_over
from hyal._api.request import read_request
from hyal._api.session import Session, users_own
from hyal._arrays import Floats
from hyal._errors import HyalError, InputError, unknown
from hyal._evaluation.black_box import UNUSABLE, BlackBox
from hyal._evaluation.budget import Stop
from hyal._model.contracts import REQUIRED
from hyal._model.problem import Problem
from hyal._model.result import Result, Status
from hyal._registry.settings import as_count

_OF_PROBLEM = ("x0", "integrality", "maximize", "noise", "name", "optimum")
_OF_SOLVE = (
    *REQUIRED,
    *(
        name
        for name in inspect.signature(read_request).parameters
        if name not in ("problem", "began", "parts")
    ),
)
# These say how hyal calls functions, and here it calls none.
_OF_CALLS = (
    "eq",
    "ineq",
    "jac",
    "vectorized",
    "compile",
    "on_error",
    "workers",
    "evaluation_timeout",
    "progress",
)
# A told point this near to an asked one, relative to its size, was probably rounded on its way.
_ROUNDED = 1e-4


class Optimizer:
    """A search whose points you evaluate yourself, in a lab or on a job queue.

    Call `ask` for points and `tell` for each answer, until `done`. Its methods may be called from any thread.

    Args:
        bounds: as for `Problem`. With a dict, points are dicts too.
        parallelism: how many points you can evaluate at once. Above 1, it keeps that many under way, and
            never waits for the slowest. With 1, it follows one search at a time, and `ask` gives as many
            points as that search can use.
        journal: a file that records each answer. A new optimizer on it carries on from there.
        keywords: `x0`, `integrality`, `maximize`, `noise` and `name` of `Problem`; and those of `solve`
            that do not concern calling the functions, such as `seed`, `max_evals`, `target` and `config`.

    Raises:
        InputError: for anything that cannot be used.
    """

    def __init__(
        self,
        bounds: Any = None,
        *,
        parallelism: int = 1,
        journal: str | os.PathLike[str] | None = None,
        **keywords: Any,
    ) -> None:
        began = perf_counter()
        for name in keywords:
            if name in _OF_CALLS:
                raise InputError(
                    f"an Optimizer calls no function, so it takes no {name}: give the values to tell()"
                )
            if name not in (*_OF_PROBLEM, *_OF_SOLVE):
                raise unknown("keyword of hyal.Optimizer", name, {*_OF_PROBLEM, *_OF_SOLVE, "journal"})
        options = {name: keywords.pop(name) for name in _OF_PROBLEM if name in keywords}
        self._problem = Problem.from_simulation(_no_function, bounds, **options)
        keywords = dict.fromkeys(REQUIRED) | keywords
        request = read_request(self._problem, began, parallelism=parallelism, **keywords)
        self._black_box = BlackBox(self._problem, journal=journal, seed=request.seed, calls=False)
        take_over(journal)
        self._black_box.__enter__()
        self._release = weakref.finalize(self, self._black_box.__exit__, None, None, None)
        hold(journal, self._release)
        self._session = Session(self._problem, request, self._black_box, "you evaluate the points")
        self._search, self._lock = self._session.search, threading.RLock()
        self._stopped: Status | None = None
        self._ended = False
        self._flight = self._search.flight
        try:
            with self._searching():
                self._search.replay()
        except BaseException:
            self._release()
            raise

    @property
    def done(self) -> bool:
        """Whether the run has ended, by its own rule or at a limit. Late answers may still be told."""
        with self._searching():
            if self._stopped is None:
                self._flight.take(0)
        return self._stopped is not None or self._search.scheduler.done

    def ask(self, count: int = 1) -> list[Any]:
        """At most `count` new points. There are fewer, or none, while it waits for answers or is done."""
        count, context = as_count("count", count, 0), self._search.context
        points = np.empty((0, context.variables.size))
        with self._searching():
            if (parallelism := context.task.parallelism) > 1:
                count = min(count, parallelism - self._flight.outstanding)
            if self._stopped is None:
                if self._release.alive:  # the answers may be told to another process
                    self._black_box.begin_journal()
                points = self._flight.take(count)
        return [self._problem._names.to_user(x) for x in context.variables.expand(points)]

    def tell(self, x: Any, f: float | None, eq: Any = None, ineq: Any = None) -> None:
        """Give the objective and the constraints (`eq` = 0 and `ineq` <= 0 are wanted) at one point.

        Answers may come in any order, and for points that were never asked for. For a failed evaluation,
        give NaN or None as `f`. If a point is told twice, its first usable answer stands, and an exact
        repeat is ignored.

        Raises:
            InputError: for a wrong shape or a point outside the bounds. Nothing has then changed.
        """
        point, variables = self._problem._names.to_vector(x), self._search.context.variables
        with self._searching():
            if not self._release.alive:
                raise HyalError("a later run in this process has taken over this optimizer's journal")
            if not self._problem._names.keyed and np.ndim(x) > 1 and len(point) > 1:
                raise InputError(
                    f"x must be one point of {len(point)} numbers, but its shape is {np.shape(x)}"
                )
            self._warn_of_rounding(point[variables.free])
            self._search.check_told(point, f, eq, ineq)
            key = variables.project(point[variables.free]).tobytes()
            row = self._black_box.accept(point, f, eq, ineq, self._search.context.stored.rows.get(key))
            if row is None:
                return
            if self._stopped is Status.NO_USABLE_POINT and row is not UNUSABLE:
                self._stopped = None
            if self._stopped is None:
                self._flight.tell(key, row)
            else:
                self._flight.keep(key, row)

    def result(self) -> Result:
        """The best point so far, as `solve` returns it. Until the run is done, it is no success."""
        with self._lock, np.errstate(all="ignore"):
            done = self.done
            result = self._search.result(self._search.status(self._stopped) if done else Status.INTERRUPTED)
            if not done:
                result.message = result.message.replace(
                    "The run was interrupted.", "The run is not done yet."
                )
            return self._session.described(result)

    def __repr__(self) -> str:
        count, state = self._search.context.budget.count, "done" if self.done else "searching"
        return f"<Optimizer, {state}: {count:,} points told, {self._flight.outstanding:,} awaited>"

    def __reduce__(self) -> Any:
        raise TypeError("an Optimizer cannot be pickled: give it a journal, from which a new one carries on")

    @contextmanager
    def _searching(self) -> Iterator[None]:
        """Lets the search run, and notes if it ends."""
        with self._lock, np.errstate(all="ignore"):
            count = self._black_box.count
            try:
                yield
            except Stop as stop:
                self._stopped = stop.status
            except BaseException as error:
                if self._black_box.count != count:  # not a refused answer: an activity has been lost
                    self._stopped = Status.INTERRUPTED
                if (own := users_own(error)) is not error:
                    raise own from None
                raise
            ended = self._stopped is not None or self._search.scheduler.done
            if ended and not self._ended:
                self._search.end(self._stopped)
            self._ended = ended

    def _warn_of_rounding(self, x: Floats) -> None:
        """The search would wait for ever for a point whose answer came back under other digits."""
        flight, key = self._flight, x.tobytes()
        if flight.is_wanted(key) or key in self._search.context.stored.rows:
            return
        # With a journal, an earlier process may have handed out any of the wanted points.
        if not (taken := flight.wanted if self._black_box.has_journal else flight.taken):
            return
        asked = np.frombuffer(b"".join(taken)).reshape(len(taken), len(x))
        reach = _ROUNDED * np.maximum(np.abs(x), 1e-2 * self._search.context.region.width)
        if (np.abs(asked - x) <= reach).all(axis=1).any():
            warnings.warn(
                "this x is nearly, but not exactly, a point that was asked for, so that one is still "
                "awaited. Tell x with all its digits, as ask() gave it",
                stacklevel=3,
            )


def _no_function(x: Any) -> Any:
    raise HyalError("an Optimizer has no function to call")
