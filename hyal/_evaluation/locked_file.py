"""A file that one run at a time may hold. The lock ends with its process, however that ends."""

import errno
import io
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

_held: set[io.FileIO] = set()

if sys.platform == "win32":
    import msvcrt

    def _lock(file: io.FileIO, take: bool) -> None:
        file.seek(2**31 - 2)  # a locked byte cannot be read, so take one far past any content
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if take else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _lock(file: io.FileIO, take: bool) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if take else fcntl.LOCK_UN)

    def _close_inherited() -> None:
        # A forked child shares the lock, and would keep it after its parent was killed.
        while _held:
            _held.pop().close()

    os.register_at_fork(after_in_child=_close_inherited)


def acquire(path: Path) -> io.FileIO | None:
    """Open `path` to read and append, creating it if need be. None if another run holds it."""
    file = io.FileIO(path, "a+")
    try:
        _lock(file, True)
    except (BlockingIOError, PermissionError):
        file.close()
        return None
    except OSError:  # some cluster file systems have no locks
        pass
    _held.add(file)
    file.seek(0)
    return file


def sync(file: IO[Any]) -> None:
    """Put the file on the disk, where the file system can do that. A full quota may show only now."""
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def release(file: io.FileIO) -> None:
    """Unlock and close."""
    _held.discard(file)
    with suppress(OSError, ValueError):
        _lock(file, False)
    file.close()
