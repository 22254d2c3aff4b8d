"""What the built-in updates of multipliers and penalties share."""

from typing import Any

from hyal._arrays import Floats
from hyal._kernels.updates import Update
from hyal._model.contracts import LoopState
from hyal._registry.settings import Settings


class BuiltInUpdate(Settings):
    """The settings of an update whose formula stands in `_kernels/updates.pyx`."""

    def update(self, state: LoopState) -> Floats:
        """The next value for each constraint."""
        return self._kernel()(state)

    def _kernel(self) -> Update:
        raise NotImplementedError


def kernel_of(part: Any) -> Update | None:
    """The kernel that does a part's update, unless a user has written their own."""
    if isinstance(part, BuiltInUpdate) and getattr(part.update, "__func__", None) is BuiltInUpdate.update:
        return part._kernel()
    return None
