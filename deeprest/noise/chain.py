"""A chain of small noise models, after which the noise that remains is Gaussian.

Each link deals with one kind of noise, and can be fitted, applied and undone. To add a kind, write
a subclass of `Link` in a file of its own and list it in `LINKS`, in `fitting.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers, stratified_sample, strips
from deeprest._runtime.execution import Execution
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import to_channels, to_planes

# An array for each channel, in working units.
Channels = list[Array]
Conversion = Callable[[Channels], Channels]

MAX_SAMPLES = 1 << 18


class Link(ABC):
    """A subclass is a frozen dataclass of numbers and arrays, so that a plan can save it."""

    # Whether `apply` treats each pixel by itself. If it does not, it is given whole frames.
    pointwise: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def fit(cls, survey: Survey, earlier: Sequence["Link"]) -> Self | None:
        """The link for this image, or None if the image does not have this kind of noise."""

    @property
    @abstractmethod
    def description(self) -> str:
        """A sentence for the user on what was found and done."""

    @abstractmethod
    def apply(self, channels: Channels) -> Channels: ...

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        """The pointwise inverse, given samples of this link's output before and after denoising.

        The default is the identity, which suits a link that removes a defect permanently.
        """
        return lambda channels: channels


def samples_at(planes: Sequence[Floats], places: Integers) -> Channels:
    return [plane.ravel()[places].astype(np.float64) for plane in planes]


def _convert(
    planes: list[Floats], steps: Sequence[Conversion], pieces: list[slice], execution: Execution
) -> None:
    """Run all steps on one strip at a time, so that float64 temporaries stay in the cache."""

    def convert(rows: slice) -> None:
        channels = [plane[rows] for plane in planes]
        for step in steps:
            channels = step(channels)
        for plane, values in zip(planes, channels, strict=True):
            plane[rows] = values

    execution.run(convert, pieces)


@dataclass(frozen=True, eq=False)
class Chain:
    """It changes planes in place. Its links see the image's channels, not opponent colours."""

    links: tuple[Link, ...] = ()

    def apply(self, planes: list[Floats], execution: Execution) -> None:
        if self.links:
            pointwise = all(link.pointwise for link in self.links)
            pieces = strips(planes[0].shape) if pointwise else [slice(None)]
            _convert(planes, [to_channels, *(x.apply for x in self.links)], pieces, execution)

    def undo(self, noisy: list[Floats], denoised: list[Floats], execution: Execution) -> None:
        """Invert the links. `noisy` is the output of `apply`, used to fit the inverses."""
        if not self.links:
            return
        places = stratified_sample(noisy[0].size, MAX_SAMPLES)
        before, after, steps = samples_at(noisy, places), samples_at(denoised, places), []
        for link in reversed(self.links):
            steps.append(inverse := link.inverse(before, after))
            if link is not self.links[0]:
                before, after = inverse(before), inverse(after)
        _convert(denoised, [*steps, to_planes], strips(noisy[0].shape), execution)
