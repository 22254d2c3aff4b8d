"""How time and memory grow with ten times the population, or ten times the variables."""

import functools
import time

import hyal

from .common import INNERS, SMALL, least, solve_as_published, unit
from .processes import printed_memory, require_peak_memory

POPULATION = 128 if SMALL else 4096
GENERATIONS = 5 if SMALL else 60
# Arrays of population x variables that a method cannot do without.
ARRAYS = {
    "pso": 3,  # positions, velocities, personal bests
    "de": 2,  # members, trials
    "sga": 2,  # members, children
    "cem": 1,  # samples
    "shade": 3,  # members, trials, archive
    "cmaes": 2,  # normal draws, samples
}
# The integrator's nodes, and the population. 21 nodes are 61 variables, and 204 are 610.
SIZES = {"population": (21, 10 * POPULATION), "variables": (204, POPULATION)}


def seconds_a_generation(inner: str, nodes: int, population: int) -> float:
    problem = hyal.make("problem", "double_integrator", nodes=nodes)
    search = hyal.make("inner", inner, population=population)
    began = time.process_time()  # a large problem's kernels run in a thread of their own
    result = solve_as_published(problem, GENERATIONS * population, inner=search, threads=1)
    return (time.process_time() - began) * population / result.nfev


class Tenfold:
    params = (list(SIZES), [inner for inner in INNERS if inner in ARRAYS])
    param_names = ("grown", "inner")

    def setup(self, grown: str, inner: str) -> None:
        if (grown, inner) == ("variables", "cmaes"):
            raise NotImplementedError("a covariance matrix grows with the square of the variables")
        require_peak_memory()

    @unit("ratio")
    def track_time_a_generation(self, grown: str, inner: str) -> float:
        """The aim is at most 15."""
        measure = functools.partial(seconds_a_generation, inner)
        small, large = least(lambda: measure(21, POPULATION), lambda: measure(*SIZES[grown]), repeats=3)
        return large / small

    @unit("ratio")
    def track_memory_over_needed_arrays(self, grown: str, inner: str) -> float:
        """Over three inner runs, so that one kept beside the next would show. The aim is at most 2."""
        nodes, population = SIZES[grown]
        return printed_memory(f"""
            import hyal
            problem = hyal.make("problem", "double_integrator", nodes={nodes})
            config = hyal.Config(extends="paper", max_generations=5, max_iterations=3)
            def solve(population):
                inner = hyal.make("inner", {inner!r}, population=population)
                hyal.solve(problem, config=config, inner=inner, seed=1, threads=1)
            solve(64)
            before = peak()
            solve({population})
            print((peak() - before) / ({8 * ARRAYS[inner] * population} * problem.lower.size))
        """)
