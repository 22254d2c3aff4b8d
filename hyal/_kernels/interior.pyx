"""A primal-dual interior-point method for large sparse problems.

Its steps are those of Wächter and Biegler (2006). The constraints are relaxed as in algorithm NCL of Ma,
Judd, Orban and Saunders (2018), with a penalty that rises as the barrier falls. So there is no restoration
phase, and a problem may lack an interior, independent rows or a feasible point.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, hypot, isfinite, log, pow, sqrt
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memcpy, memset

from hyal._kernels.dense cimport Arena, all_finite, copy, dot, fill, largest
from hyal._kernels.job cimport Job, clock_seconds
from hyal._kernels.ldl cimport LDL, Arrays, AssemblyTree
from hyal._kernels.tape cimport (
    Sweeps, Tape, lay_out_sweeps, prepare_sweeps, sweep, sweep_partials, sweep_values, weigh_outputs
)

import numpy as np

include "sparse_functions.pxi"
include "barrier.pxi"
include "newton_system.pxi"
include "filter.pxi"
include "primal_dual.pxi"
include "barrier_sequence.pxi"
include "interior_job.pxi"
