from collections.abc import Sequence

from hyal._arrays import Floats

class Job:
    finished: bool
    evaluations: int
    work: float
    allowance: int
    threads: int
    def candidates(self) -> tuple[Floats, Floats]: ...

def run_wave(jobs: Sequence[Job], threads: int, seconds: float) -> bool: ...
