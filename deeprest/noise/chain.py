"""A chain of small noise models, after which the noise that remains is Gaussian.

Each link deals with one kind of noise, and can be fitted, applied and undone. To add a kind, write
a subclass of `Link` in a file of its own and list it in `DEFECTS` or `LINKS`, in `fitting.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers, stratified_sample, strips
from deeprest._runtime.execution import Execution
from deeprest.image.regions import Box
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import to_planes
from deeprest.notices import Code, Notice, Notices

# An array for each channel, in working units.
Channels = list[Array]
Conversion = Callable[[Channels], Channels]

MAX_SAMPLES = 1 << 18


class Link(ABC):
    """A subclass is a frozen dataclass of numbers and arrays, so that a plan can save it."""

    # Whether the link's inverse removes a bias, so that the result should not keep the mean.
    moves_the_mean: ClassVar[bool] = False
    # Whether what a link in `DEFECTS` takes out is detail, which returns after denoising.
    puts_back: ClassVar[bool] = False
    # For a link that takes something out for good, the code of the notice that says so.
    removes: ClassVar[Code | None] = None

    @classmethod
    @abstractmethod
    def fit(cls, survey: Survey, earlier: Sequence["Link"]) -> Self | None:
        """The link for this image, or None if the image does not have this kind of noise."""

    @property
    @abstractmethod
    def description(self) -> str:
        """A sentence for the user on what was found and done."""

    def apply(self, channels: Channels) -> Channels:
        """A link in `DEFECTS` is given whole frames. Any other treats each pixel by itself."""
        return channels

    def at(self, box: Box) -> Self:
        """The link for this part of a frame."""
        return self

    def restore(self, channels: Channels) -> Channels:
        """The plain inverse of `apply`."""
        return channels

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        """The inverse for a result, given samples of the output before and after denoising."""
        return self.restore

    def variances_before(self, variances: Channels, channels: Channels) -> Channels:
        """The noise's variances in this link's input, from those in its output, `channels`."""
        return variances


def samples_at(planes: Sequence[Floats], places: Integers) -> Channels:
    return [plane.ravel()[places].astype(np.float64) for plane in planes]


def convert(planes: list[Floats], steps: Sequence[Conversion], execution: Execution) -> None:
    """Run all steps on one strip at a time, so that float64 temporaries stay in the cache."""

    def convert_strip(rows: slice) -> None:
        channels = [plane[rows] for plane in planes]
        for step in steps:
            channels = step(channels)
        for plane, values in zip(planes, channels, strict=True):
            plane[rows] = values

    execution.run(convert_strip, strips(planes[0].shape))


@dataclass(frozen=True, eq=False)
class Chain:
    """The links that take an image's channels to opponent planes with Gaussian noise."""

    # These take something out of whole frames, before the other links.
    defects: tuple[Link, ...] = ()
    links: tuple[Link, ...] = ()

    @property
    def removed(self) -> Notices:
        return tuple(Notice(x.removes, x.description) for x in self.defects if x.removes)

    def repair(self, channels: Channels) -> tuple[Channels, Channels]:
        """The channels without defects, and any opponent planes to add to the result."""
        set_aside: Channels = []
        for defect in self.defects:
            repaired = [np.ascontiguousarray(each) for each in defect.apply(channels)]
            if defect.puts_back:
                set_aside = to_planes(list(map(np.subtract, channels, repaired)))
            channels = repaired
        return channels, set_aside

    def apply(self, channels: list[Floats], execution: Execution) -> None:
        """In place, to channels that have been repaired."""
        if self.links:
            convert(channels, [link.apply for link in self.links], execution)

    def undo(self, noisy: list[Floats], denoised: list[Floats], execution: Execution) -> None:
        """Invert the links in place. `noisy` is the output of `apply`, used to fit the inverses."""
        if not self.links:
            return
        places = stratified_sample(noisy[0].size, MAX_SAMPLES)
        before, after, steps = samples_at(noisy, places), samples_at(denoised, places), []
        for link in reversed(self.links):
            steps.append(inverse := link.inverse(before, after))
            if link is not self.links[0]:
                before, after = inverse(before), inverse(after)
        convert(denoised, [*steps, to_planes], execution)

    def channel_variances(self, variances: Channels, planes: Channels) -> Channels:
        """The noise's variance in each channel, from that in each plane at the same places."""
        for link in reversed(self.links):
            variances, planes = link.variances_before(variances, planes), link.restore(planes)
        return variances
