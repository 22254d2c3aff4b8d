"""The versions that a run was made with."""

import platform
import sys

from hyal import __version__, _baselines


def versions(baseline: str | None) -> dict[str, str]:
    """Those of hyal, Python, the system and the packages that the solver has just used."""
    packages = ["numpy", "scipy", *([] if baseline is None else _baselines.packages(baseline))]
    return {
        "hyal": __version__,
        "Python": platform.python_version(),
        **{package: sys.modules[package].__version__.split()[0] for package in packages},
        "system": f"{platform.system()} {platform.machine()}",
    }
