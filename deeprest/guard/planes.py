"""The guard's steps, for the planes of a frame or of a line of frames that help each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.guard.excess import excess, keep_exposure
from deeprest.guard.sources import find_sources, keep_flux
from deeprest.guard.structure import structure
from deeprest.guard.support import keep_supported
from deeprest.guard.tails import Tails, gaussian_limit
from deeprest.guard.waves import lost_waves

_FAINTEST = 1e-4


@dataclass(frozen=True)
class Guard:
    # The number of samples in the whole image, over which the rate of false alarms holds.
    samples: int
    # Whether the planes show the same things, so that the first one's sources are everyone's.
    related: bool
    # False if the user has said that periodic patterns are interference.
    keeps_waves: bool
    # False for a camera's developed picture, whose samples are not in proportion to light.
    keeps_flux: bool

    def _give_back(self, noisy: Floats, clean: Floats, tails: Tails) -> float:
        for given, own in zip(noisy, clean, strict=True):
            if self.keeps_waves and (waves := lost_waves(given - own, tails.gaussian)) is not None:
                own += waves
        given_back, coarseness = excess(noisy - clean, clean, tails)
        clean += given_back
        return coarseness

    def _check_plane(self, noisy: Floats, clean: Floats, deviations: Floats) -> Tails:
        if several := len(clean) > 1:
            for pair in zip(noisy, clean, strict=True):
                keep_exposure(*pair)
        tails = Tails.of(noisy, clean, deviations, gaussian_limit(self.samples))
        keep_supported(noisy, clean, tails)
        tails = replace(tails, coarseness=self._give_back(noisy, clean, tails))
        if several:
            # What lasts may be too faint in any one frame.
            levels = tails.deviations.mean(axis=(1, 2), keepdims=True)
            # Bands may differ greatly, and a faint one must not get what is found in a strong one.
            scales = np.maximum(levels / np.median(levels), np.float32(_FAINTEST))
            back = np.zeros_like(removed := np.mean((noisy - clean) / scales, 0, keepdims=True))
            self._give_back(removed, back, tails.of_mean(scales))
            clean += scales * back
        return tails

    def __call__(
        self,
        noisy: Sequence[Floats],
        clean: Sequence[Floats],
        deviations: Sequence[Floats],
        execution: Execution,
    ) -> float:
        """Correct `clean` in place, and return the `structure` of what is still removed.

        A plane has the shape (frames, height, width), and the noise's deviation for each block.
        """
        planes = list(zip(noisy, clean, deviations, strict=True))
        tails = execution.run(lambda plane: self._check_plane(*plane), planes)

        def keep_sources(frame: int) -> None:
            sources = find_sources(noisy[0][frame], clean[0][frame], tails[0], frame)
            for number, (given, result, _) in enumerate(planes):
                if number and not self.related:
                    sources = find_sources(given[frame], result[frame], tails[number], frame)
                keep_flux(given[frame], result[frame], sources)

        execution.run(keep_sources, range(len(clean[0]) * self.keeps_flux))
        # Among sparse photons, the busy blocks are simply those that caught some.
        frames = noisy[0], clean[0], deviations[0] * (tails[0].skewness < 1)
        return structure(*(each[len(each) // 2] for each in frames))
