from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hyal._arrays import Floats

def read_plain(output: Any) -> bytes | None: ...

class Arrangement:
    def __init__(self, sizes: Sequence[int], source: np.ndarray, sign: Floats, offset: Floats) -> None: ...
    def row(self, parts: list[bytes]) -> Floats | None: ...

class Calls:
    def __init__(
        self,
        labels: tuple[str, ...],
        functions: tuple[Any, ...],
        split: Callable[[Any], tuple[Any, Any, Any]] | None,
        read: Callable[[str, Any], Any],
        failed: Callable[[Exception, int, Floats], str | None],
        plain: bool,
    ) -> None: ...
    def outcome(self, x: Floats) -> list[Any] | str: ...

class PointLoop:
    @property
    def count(self) -> int: ...
    def __init__(self, calls: Calls, reader: Any, variables: int) -> None: ...
    def fill(
        self, points: Floats, rows: list[Any], deadline: float, watch: Callable[[], None] | None
    ) -> None: ...

def missing(known: dict[bytes, Any], points: Floats, most: int) -> dict[bytes, int]: ...
def gather(known: dict[bytes, Any], points: Floats, width: int) -> tuple[Floats, bool]: ...
