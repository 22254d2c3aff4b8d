from hyal._arrays import Flags, Floats, Indices

class Walk:
    def __init__(
        self,
        places: Indices,
        lower: Floats,
        upper: Floats,
        couples: Indices,
        changes: Floats,
        guarded: Flags,
        n_eq: int,
        tolerances: Floats,
        pair_counts: tuple[int, int],
        tenure: float,
        weight_factors: tuple[float, float],
        weight_limits: tuple[float, float],
        seed: int,
    ) -> None: ...
    def singles(self, x: Floats, row: Floats) -> Floats: ...
    def pairs(self, rows: Floats) -> Floats: ...
    def advance(self, rows: Floats, chosen: int) -> int: ...

def follow(
    points: Floats,
    rows: Floats,
    places: Indices,
    columns: Floats,
    rates: Floats,
    signs: Floats,
    lower: Floats,
    upper: Floats,
) -> None: ...
