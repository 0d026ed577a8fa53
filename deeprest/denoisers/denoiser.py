"""What a denoiser is: a function that estimates x from y = x + n, for Gaussian noise n."""

from collections.abc import Sequence
from typing import Protocol

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.field import Level


class Denoiser(Protocol):
    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        """Return new, denoised planes.

        A plane is a frame, of shape (height, width), or a window of frames that help each other,
        of shape (lines, length, height, width). Its level is the noise's standard deviation: one
        number, or one for each sample. Samples whose level is zero take next to no work.
        """
