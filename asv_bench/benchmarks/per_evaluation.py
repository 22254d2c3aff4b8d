"""The cost of one evaluation with its update, under the paper's configuration, on one thread."""

import functools
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import hyal
from hyal._kernels.dispatch import INSTRUCTION_SET

from .common import INNERS, SMALL, budget, least, nanoseconds_an_evaluation, paired_ratio, require, unit

FUSED = ["griewank2d", "drop_wave", "power_terms", "quadratic", "double_integrator"]
COMPILER = shlex.split(os.environ.get("CC", "cc"))
FLAGS = ["-O3", "-ffast-math", "-fopenmp-simd", "-falign-functions=64", "-falign-loops=32"]
# The C gets the instructions that the kernels in use have. HYAL_INSTRUCTION_SET chooses those.
INSTRUCTIONS = {
    "baseline": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mprefer-vector-width=512"],
}


def ours(problem: hyal.Problem, inner: str = "pso") -> functools.partial[float]:
    return functools.partial(nanoseconds_an_evaluation, problem, inner)


class Fused:
    """PSO against fused_pso.c, which is written for one problem and built for the same instruction set."""

    params = (FUSED,)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        if os.name != "posix" or shutil.which(COMPILER[0]) is None:
            raise NotImplementedError("fused_pso.c needs a POSIX C compiler")

    @unit("ratio")
    def track_times_fused_c(self, name: str) -> float:
        """The aim is at most 1.25."""
        problem, flags = hyal.make("problem", name), [*FLAGS, *INSTRUCTIONS[INSTRUCTION_SET]]
        with tempfile.TemporaryDirectory() as folder:
            program, source = Path(folder, "fused"), Path(__file__).with_name("fused_pso.c")
            subprocess.run([*COMPILER, *flags, f"-D{name.upper()}", source, "-lm", "-o", program], check=True)
            command = [str(program), str(budget(problem))]
            return paired_ratio(ours(problem), lambda: float(subprocess.check_output(command)))


def rosenbrock(x: np.ndarray) -> float:
    return np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2)


class Pygmo:
    """PSO against pygmo's pso_gen, both on Rosenbrock's function, which pygmo has in C++."""

    params = ([2, 6, 61],)
    param_names = ("variables",)

    def setup(self, variables: int) -> None:
        require("pygmo")

    @unit("times faster")
    def track_speedup(self, variables: int) -> float:
        """The aim is at least 8."""
        import pygmo

        native = pygmo.problem(pygmo.rosenbrock(variables))
        problem = hyal.Problem(rosenbrock, list(zip(*native.get_bounds(), strict=True)))
        swarm = pygmo.population(native, 4096, seed=1)
        if not np.isclose(swarm.champion_f[0], rosenbrock(swarm.champion_x)):
            raise RuntimeError("pygmo's function is not the one that hyal is timed on")
        generations = 2 if SMALL else 2000 // (variables + 8)

        def theirs() -> float:
            began = time.thread_time()
            pygmo.algorithm(pygmo.pso_gen(generations, seed=1)).evolve(swarm)
            return 1e9 * (time.thread_time() - began) / (generations * len(swarm))

        return paired_ratio(theirs, ours(problem), pairs=9)


class Searches:
    params = (FUSED, INNERS)
    param_names = ("problem", "inner")

    @unit("nanoseconds")
    def track_nanoseconds(self, name: str, inner: str) -> float:
        return least(ours(hyal.make("problem", name), inner))[0]


class AgainstPSO:
    params = (FUSED, ["de", "sga", "cem"])
    param_names = ("problem", "inner")

    @unit("ratio")
    def track_times_pso(self, name: str, inner: str) -> float:
        """The aim is at most 2."""
        problem = hyal.make("problem", name)
        return paired_ratio(ours(problem, inner), ours(problem), pairs=9)
