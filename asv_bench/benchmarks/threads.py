"""What a second core gains, and what two solves lose by sharing the cores. These need an idle machine."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import joblib

import hyal

from .common import budget, least, seconds, solve_as_published, unit
from .processes import command

PROBLEMS = ["griewank2d", "double_integrator"]
CORES = joblib.cpu_count()

# One solve for each line read, answered by a line.
SERVER = """
    import sys, hyal
    for _ in sys.stdin:
        hyal.solve({name!r}, config="paper", seed=1, max_evals={evaluations}, threads={threads})
        print(flush=True)
"""


class TwoThreads:
    params = (PROBLEMS,)
    param_names = ("problem",)

    @unit("times faster")
    def track_speedup(self, name: str) -> float:
        """The aims are 1.5 on griewank2d and 1.7 on the integrator."""
        problem = hyal.make("problem", name)

        def on(threads: int) -> float:
            return seconds(lambda: solve_as_published(problem, budget(problem), threads=threads))

        one, two = least(lambda: on(1), lambda: on(2))
        return one / two


class TwoThreadsByDefault:
    """The default's whole call, on problems where that takes longer than 20 ms."""

    params = (["quadratic", "g01", "g02", "g17", "g18", "g22", "double_integrator"],)
    param_names = ("problem",)
    timeout = 600

    @unit("times faster")
    def track_speedup(self, name: str) -> float:
        """Over three seeds together. The aim is 1.6."""
        problem = hyal.make("problem", name)

        def on(threads: int) -> float:
            return sum(
                seconds(lambda seed=seed: hyal.solve(problem, seed=seed, threads=threads))
                for seed in range(3)
            )

        one, two = least(lambda: on(1), lambda: on(2))
        return one / two


class TwoSolves:
    """Two solves at once, each asking for all cores, over the same two in turn. The aim is at most 1.3."""

    params = (PROBLEMS,)
    param_names = ("problem",)

    @unit("ratio")
    def track_in_one_process(self, name: str) -> float:
        problem = hyal.make("problem", name)

        def solve(_: int) -> None:
            solve_as_published(problem, budget(problem), threads=CORES)

        with ThreadPoolExecutor(2) as pool:
            at_once, in_turn = least(
                lambda: seconds(lambda: list(pool.map(solve, range(2)))),
                lambda: seconds(lambda: list(map(solve, range(2)))),
            )
        return at_once / in_turn

    @unit("ratio")
    def track_in_two_processes(self, name: str) -> float:
        code = SERVER.format(name=name, evaluations=budget(hyal.make("problem", name)), threads=CORES)

        def solve(*servers: subprocess.Popen[str]) -> None:
            for server in servers:
                print(file=server.stdin, flush=True)
            if not all(server.stdout.readline() for server in servers):
                raise RuntimeError("a solving process has ended")

        with ExitStack() as stack:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            first, second = (stack.enter_context(subprocess.Popen(command(code), **pipes)) for _ in range(2))
            solve(first, second)  # leaves out their imports
            at_once, in_turn = least(
                lambda: seconds(lambda: solve(first, second)),
                lambda: seconds(lambda: (solve(first), solve(second))),
            )
        return at_once / in_turn
