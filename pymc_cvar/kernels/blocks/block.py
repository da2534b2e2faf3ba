"""What a sweep needs of a group of latent variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from pymc_cvar.kernels.runtime.bundle import Bundle


class Block(ABC):
    """Latent variables, given which the model is conjugate. Making one gives a chain its start.

    ``state`` holds the chain's `WeightedRegression` beside the block's own arrays. ``outputs`` are
    those of its arrays that a sweep records, by name. ``carried`` are those that the next sweep
    reads.
    """

    state: Bundle
    outputs: dict[str, np.ndarray]
    carried: dict[str, np.ndarray]
    # Outputs that flag a draw, with the warning that is due if many are flagged.
    alarms: ClassVar[Mapping[str, str]] = {}

    @staticmethod
    @abstractmethod
    def step(state: Any, rng: np.random.Generator, tuning: bool) -> None:
        """Draw the block given β, Σ and B, and write its effect into the regression.

        Numba compiles it when it is first used.
        """

    def jumps(self, spare: Callable[[], Any], vectors: np.ndarray) -> Any:
        """The `Jumps` that integrate the block out, if any pay. ``spare`` makes a regression."""
        return None

    def load(self, values: Mapping[str, np.ndarray]) -> None:
        """Go to these values of the outputs."""
        for name in self.outputs.keys() & values.keys():
            self.outputs[name][...] = values[name]
