from hyal._arrays import Floats

class Stepper:
    def __init__(
        self,
        x: Floats,
        row: Floats,
        jacobian: Floats,
        n_eq: int,
        lower: Floats,
        upper: Floats,
        units: Floats,
        tolerances: Floats,
        *,
        reach: float,
        shortest: float,
        negligible: float = 0.0,
        precision: float = 0.0,
        noise: Floats | None = None,
        max_iterations: int | None = None,
        newton: bool = False,
    ) -> None: ...
    def tell(self, answer: Floats) -> None: ...
    def resume(self, jacobian: Floats | None = None, *, shortest: float, negligible: float = 0.0) -> None: ...
    wants: int
    ending: int
    trial: Floats
    x: Floats
    row: Floats
    multipliers: Floats
    gain: float
    iterations: int
    work: float
