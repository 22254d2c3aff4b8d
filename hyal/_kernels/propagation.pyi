from hyal._arrays import Flags, Floats, Indices

class Propagator:
    def __init__(
        self, ops: Indices, operands: Indices, constants: Floats, outputs: Indices, n_eq: int, integer: Flags
    ) -> None: ...
    def tighten(
        self, lower: Floats, upper: Floats, tolerances: Floats, cutoff: float, rounds: int
    ) -> tuple[Floats, Floats] | None: ...
