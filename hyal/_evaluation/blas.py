"""One BLAS thread for hyal's own linear algebra, whose bits would otherwise depend on the thread count."""

import functools
import threading
from typing import Any

_lock = threading.Lock()
_holders = 0
_usual: list[int] = []


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _hold(change: int) -> None:
    global _holders
    with _lock:
        before, _holders = _holders, _holders + change
        if before == 0:
            _usual[:] = [library.num_threads for library in _libraries()]
        if before == 0 or _holders == 0:
            for library, usual in zip(_libraries(), _usual, strict=True):
                if usual > 1:
                    library.set_num_threads(1 if _holders else usual)


class OneBlasThread:
    """A context manager that may be nested and shared by threads. It costs a few microseconds.

    The limit is the whole process's, so hold it neither across a `yield` nor around a user's function.
    """

    def __enter__(self) -> None:
        _hold(1)

    def __exit__(self, *exception: object) -> None:
        _hold(-1)


class UsualBlasThreads:
    """Inside `OneBlasThread`, gives the threads back while a user's function runs."""

    def __enter__(self) -> None:
        _hold(-1)

    def __exit__(self, *exception: object) -> None:
        _hold(1)
