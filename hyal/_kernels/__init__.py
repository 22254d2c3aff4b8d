"""nogil Cython kernels."""

import importlib.util
import os

from hyal._errors import HyalError
from hyal._kernels import openmp


class NotBuiltError(HyalError, ImportError):
    """hyal was imported from sources whose kernels are not compiled for this Python."""


if importlib.util.find_spec("hyal._kernels.cpu") is None:
    _checkout = os.path.dirname(os.path.dirname(__path__[0]))
    raise NotBuiltError(
        f"hyal's kernels are not built for this Python in {_checkout}: run `pip install -e .` there. "
        "If you have installed hyal already, that folder hides it: start Python from another one"
    )

openmp.guard()
