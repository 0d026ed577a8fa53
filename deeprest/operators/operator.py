"""A linear operator A, in the problem y = A x + noise.

Every array has the shape (channels, depth, height, width), and a picture has a depth of 1.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from deeprest._runtime.arrays import Floats


class Observation(NamedTuple):
    # The values must be finite even where a sample is missing: the solver starts from them.
    values: Floats
    variances: Floats


class Operator(ABC):
    @property
    def margins(self) -> tuple[int, ...]:
        """How far x extends beyond y, on both sides of each of the last three axes."""
        return 0, 0, 0

    @abstractmethod
    def forward(self, image: Floats) -> Floats:
        """A x, which is zero where a sample is missing."""

    @abstractmethod
    def adjoint(self, observed: Floats) -> Floats:
        """Aᵀ y."""

    @abstractmethod
    def data_step(
        self, observation: Observation, estimate: Floats, prior_variances: Floats
    ) -> Floats:
        """The x that minimises Σ (y - A x)² / variances + Σ (x - estimate)² / prior_variances."""
