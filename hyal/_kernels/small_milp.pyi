from hyal._arrays import Floats

class Tree:
    work: float
    nodes: int
    def __init__(
        self, matrix: Floats, costs: Floats, lower: Floats, upper: Floats, guide: Floats, pseudocosts: Floats
    ) -> None: ...
    def search(self, cutoff: float, gap: float, most_work: float) -> tuple[Floats, bool]: ...
