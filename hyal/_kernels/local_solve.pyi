from hyal._arrays import Flags, Floats
from hyal._kernels.job import Job
from hyal._kernels.tape import Tape

class LocalSolve(Job):
    stationary: bool
    certified: bool
    def __init__(
        self,
        tape: Tape,
        n_eq: int,
        lower: Floats,
        upper: Floats,
        held: Flags,
        x: Floats,
        widths: Floats,
        sizes: Floats,
        tolerances: Floats,
        widens: bool,
        spread: float,
        reach: float,
        known_points: Floats,
        known_values: Floats,
        cutoff: float,
        shortest: float,
        max_iterations: int,
        seed: int,
    ) -> None: ...
    def outcome(self) -> tuple[Floats, Floats, Floats | None, tuple[float, float, float] | None, Floats]: ...
