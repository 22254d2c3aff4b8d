"""A mixed-integer linear program, solved by SciPy's HiGHS."""

import contextlib
import ctypes
import functools
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator
from time import perf_counter

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array

from hyal._integer.master import MILP, Answer

_OPTIMAL, _INFEASIBLE = 0, 2
# HiGHS's defaults suit one long proof. Many short searches do better with no strong branching, few cuts and
# no neighbourhood searches of its own. SciPy passes these options on with a warning.
_LIGHT = {
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_STRAY_LINE = b"HighsMipSolverData::"
_ONE_AT_A_TIME = threading.Lock()  # standard output belongs to the whole process


def solve_milp(program: MILP, nodes: int, gap: float, deadline: float) -> Answer:
    """The limit on nodes keeps the answer the same on every run. The deadline ends the whole run anyway."""
    options = {"node_limit": nodes, "mip_rel_gap": gap, "time_limit": max(deadline - perf_counter(), 0.0)}
    matrix = csc_array(program.matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    solve = functools.partial(
        milp,
        program.costs,
        integrality=program.integer,
        bounds=Bounds(program.lower, program.upper),
        constraints=LinearConstraint(matrix, program.row_lower, program.row_upper),
    )
    with _ONE_AT_A_TIME, _without_stray_lines(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")
        try:
            result = solve(options=options | _LIGHT)
        except AttributeError:  # an option that this release of HiGHS knows, but SciPy cannot set
            result = solve(options=options)
    complete = result.status in (_OPTIMAL, _INFEASIBLE)
    counted = result.get("mip_node_count")  # SciPy reports it only with a point
    return Answer(
        [] if result.x is None else [result.x],
        complete,
        counted if counted is not None else nodes // 4 if complete else nodes,
    )


@contextlib.contextmanager
def _without_stray_lines() -> Iterator[None]:
    """Some releases of HiGHS print a line of debugging, whatever their options say.

    Standard output goes to a file meanwhile, and all else that arrives there is passed on afterwards.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # there is no standard output, or nowhere to hold it
            flush = (ctypes.cdll.ucrtbase if os.name == "nt" else ctypes.CDLL(None)).fflush
            held = stack.enter_context(tempfile.TemporaryFile())
            real = stack.enter_context(open(os.dup(1), "wb"))

            @stack.callback
            def restore() -> None:
                flush(None)
                os.dup2(real.fileno(), 1)
                held.seek(0)
                real.writelines(line for line in held if not line.startswith(_STRAY_LINE))

            os.dup2(held.fileno(), 1)
        yield
