"""Time and peak memory of each registered problem and part. A new entry is measured by existing."""

import hyal

from .common import INNERS, SMALL, solve_as_published

CAP = 2000 if SMALL else 200_000
PARTS = [
    f"{kind}={name}"
    for kind in ("config", "lagrangian", "penalty", "multiplier", "local")
    for name in hyal.available(kind)
]


class Problems:
    """The default, within a cap."""

    params = (list(hyal.available("problem")),)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        self.problem, self.solve = hyal.make("problem", name), hyal.solve

    def time_solve(self, name: str) -> None:
        self.solve(self.problem, seed=1, max_evals=CAP, threads=1)

    def peakmem_solve(self, name: str) -> None:
        self.time_solve(name)


class Kernels:
    """A fixed number of evaluations under the paper's configuration, nearly all of it in the kernels."""

    params = (["griewank2d", "double_integrator"], INNERS)
    param_names = ("problem", "inner")

    def setup(self, name: str, inner: str) -> None:
        self.problem = hyal.make("problem", name)
        solve_as_published(self.problem, 10_000, inner=inner)

    def time_search(self, name: str, inner: str) -> None:
        solve_as_published(self.problem, 100 * CAP // self.problem.lower.size, inner=inner, threads=1)

    def peakmem_search(self, name: str, inner: str) -> None:
        self.time_search(name, inner)


class Parts:
    """The default with one part swapped, on a problem with equalities and inequalities."""

    params = (PARTS,)
    param_names = ("part",)

    def setup(self, part: str) -> None:
        try:
            hyal.solve("power_terms", seed=1, max_evals=100, **dict([part.split("=")]))
        except ImportError as error:
            raise NotImplementedError(error) from None

    def time_solve(self, part: str) -> None:
        hyal.solve("power_terms", seed=1, max_evals=CAP, threads=1, **dict([part.split("=")]))
