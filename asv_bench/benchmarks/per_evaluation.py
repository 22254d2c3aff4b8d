"""The cost of one evaluation with its update, under the paper's configuration, on one thread."""

import functools
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import hyal

from .common import INNERS, SMALL, least, nanoseconds_an_evaluation, require, unit

FUSED = ["griewank2d", "drop_wave", "power_terms", "quadratic", "double_integrator"]
COMPILER = shlex.split(os.environ.get("CC", "cc"))
FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd"]


def ours(name: str, inner: str = "pso") -> functools.partial[float]:
    return functools.partial(nanoseconds_an_evaluation, hyal.make("problem", name), inner)


class Fused:
    """PSO against fused_pso.c, which is written for one problem and compiled for this processor."""

    params = (FUSED,)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        if os.name != "posix" or shutil.which(COMPILER[0]) is None:
            raise NotImplementedError("fused_pso.c needs a POSIX C compiler")

    @unit("ratio")
    def track_times_fused_c(self, name: str) -> float:
        """The aim is at most 1.25."""
        with tempfile.TemporaryDirectory() as folder:
            program, source = Path(folder, "fused"), Path(__file__).with_name("fused_pso.c")
            subprocess.run([*COMPILER, *FLAGS, f"-D{name.upper()}", source, "-lm", "-o", program], check=True)
            solve, fused = least(ours(name), lambda: float(subprocess.check_output([program])))
        return solve / fused


class Pygmo:
    """PSO against pygmo's pso_gen on its C++ Rosenbrock function of as many variables."""

    params = (FUSED,)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        require("pygmo")

    @unit("times faster")
    def track_speedup(self, name: str) -> float:
        """The aim is at least 8."""
        import pygmo

        problem = pygmo.rosenbrock(hyal.make("problem", name).lower.size)
        swarm, generations = pygmo.population(problem, 4096, seed=1), 2 if SMALL else 50

        def theirs() -> float:
            began = time.thread_time()
            pygmo.algorithm(pygmo.pso_gen(generations, seed=1)).evolve(swarm)
            return 1e9 * (time.thread_time() - began) / (generations * len(swarm))

        solve, peer = least(ours(name), theirs)
        return peer / solve


class Searches:
    params = (FUSED, INNERS)
    param_names = ("problem", "inner")

    @unit("nanoseconds")
    def track_nanoseconds(self, name: str, inner: str) -> float:
        return least(ours(name, inner), repeats=3)[0]


class AgainstPSO:
    params = (FUSED, ["de", "sga", "cem"])
    param_names = ("problem", "inner")

    @unit("ratio")
    def track_times_pso(self, name: str, inner: str) -> float:
        """The aim is at most 2."""
        other, pso = least(ours(name, inner), ours(name), repeats=3)
        return other / pso
