"""What the settings of the built-in searches share."""

from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.contracts import Box
from hyal._registry.settings import Settings, count, number

MAX_POPULATION = 1 << 24
MAX_BYTES = 4 << 30
# The warm start's radii, as shares of the box, fall evenly in the logarithm between these.
_WIDEST, _NARROWEST = 1e-1, 1e-6


class Native(Settings):
    """A search whose population lives in the kernels.

    Args:
        population: how many members there are. Unset, it is chosen for each search.
    """

    population: int | None = count(None, 4, MAX_POPULATION)

    def start(self, box: Box, x: Floats, rng: np.random.Generator) -> Any:
        """Begin a search with the warm start `x`."""
        return self._begin(box, x, rng, outputs=0)

    def _begin(self, box: Box, x: Floats, rng: np.random.Generator, outputs: int) -> Any:
        """The kernel's population, keeping rows of `outputs` numbers."""
        size = self._size(box)
        self._check_memory(size, len(x), outputs)
        kernel, settings = self._kernel(size, len(x))
        seed = int(rng.bit_generator.random_raw())
        return kernel(box.lower, box.upper, x, self._radii(size), seed, outputs, **settings)

    def _size(self, box: Box) -> int:
        return self.population or box.population

    def _radii(self, size: int) -> Floats:
        """How far each first member lies from x: the first is x, and the others are anywhere."""
        radii = np.full(size, np.inf)
        radii[0] = 0.0
        return radii

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        """The kernel's class, and its settings."""
        raise NotImplementedError

    def _numbers(self, size: int, variables: int, outputs: int) -> int:
        """An upper estimate of the doubles that a population holds."""
        return size * (4 * variables + 3 * outputs + 16)

    def _check_memory(self, size: int, variables: int, outputs: int) -> None:
        needed = 8 * self._numbers(size, variables, outputs)
        if needed > MAX_BYTES:
            raise InputError(
                f"{type(self).__name__} with a population of {size:,} in {variables:,} variables needs "
                f"{needed / 2**30:.1f} GiB of memory; the limit is {MAX_BYTES >> 30} GiB"
            )


class Scattered(Native):
    """A search that starts from members spread over the box, with the share `near` of them around x.

    Half of those differ from x in one variable only. The others lie at radii from tiny to wide.

    Args:
        near: the share of the first members that are placed around the warm start.
    """

    near: float = number(0.0, 0, 1)

    def _radii(self, size: int) -> Floats:
        radii = super()._radii(size)
        if half := int(self.near * (size - 1) / 2):
            radii[1 : half + 1] = _NARROWEST * (_WIDEST / _NARROWEST) ** (np.arange(half) / half)
            radii[half + 1 : 2 * half + 1] = -1.0
        return radii
