"""hyal.show_config: what a report of a fault or a timing needs."""

import platform

import numpy as np
import scipy

from hyal import __version__
from hyal._evaluation.threads import share
from hyal._kernels.dispatch import INSTRUCTION_SET, kernels, variants


def show_config() -> None:
    """Print hyal's version, how its kernels were built and run, and the versions of what it stands on."""
    lines = {
        "hyal": __version__,
        "instruction set": f"{INSTRUCTION_SET} (usable here: {', '.join(variants())})",
        "OpenMP": "yes" if kernels.OPENMP else "no",
        "threads": share(None),
        "bounds checks": "on" if kernels.BOUNDS_CHECKED else "off",
        "platform": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
    }
    print("\n".join(f"{name:>15}: {value}" for name, value in lines.items()))
