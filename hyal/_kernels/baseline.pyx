"""The kernels for any processor: SSE2 on x86-64, NEON on aarch64."""

include "kernels.pxi"
