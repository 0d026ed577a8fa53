"""What was found out about an image's noise, for the user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from deeprest.notices import Notices

NoiseKind = Literal[
    "white", "poisson", "uneven", "correlated", "camera", "varying", "speckle", "magnitude"
]

# The most by which the gains of one detector are measured to differ.
_ONE_DETECTOR = 1.4
_LISTED_CHANNELS = 8
_WORDS: dict[NoiseKind, str] = {
    "white": "White noise, the same at every brightness",
    "poisson": "Photon noise, which grows with brightness",
    "uneven": "Noise whose strength changes with brightness",
    "correlated": "Noise with a grain coarser than a pixel",
    "camera": "A camera's noise, with coarse grain and blotches of colour",
    "varying": "Noise whose strength changes from place to place",
    "speckle": "Speckle, which is proportional to brightness",
    "magnitude": "The Rician noise of a magnitude image",
}


@dataclass(frozen=True)
class ChannelNoise:
    """One channel's noise, in the image's sample units."""

    # The root mean square over the image.
    sigma: float
    # Where it depends on intensity: the standard deviation at some intensities.
    intensities: tuple[float, ...] = ()
    sigmas: tuple[float, ...] = ()
    # For photon noise: variance = gain × intensity + offset.
    gain: float | None = None
    offset: float | None = None


def root_mean_square(values: Sequence[float]) -> float:
    return values[0] if len(set(values)) == 1 else math.hypot(*values) / math.sqrt(len(values))


@dataclass(frozen=True)
class NoiseEstimate:
    """The kind and level of an image's noise. `description` says it in a sentence."""

    kind: NoiseKind
    # The standard deviation over all channels, in sample units.
    sigma: float
    channels: tuple[ChannelNoise, ...]
    # The noise's correlation between adjacent pixels: vertical, then horizontal.
    correlation: tuple[float, float] = (0.0, 0.0)
    # A sentence for each step that was taken to make the noise Gaussian.
    steps: tuple[str, ...] = ()
    # Those of the steps that took out something other than noise, such as hot pixels.
    removed: Notices = ()

    @classmethod
    def joined(cls, estimates: Sequence["NoiseEstimate"]) -> "NoiseEstimate":
        """Combine the estimates of separate channels. The noisiest one decides the kind."""
        strongest = max(estimates, key=lambda each: each.sigma)
        sigma = root_mean_square(tuple(each.sigma for each in estimates))
        channels = tuple(channel for each in estimates for channel in each.channels)
        steps = tuple(dict.fromkeys(step for each in estimates for step in each.steps))
        removed = tuple(dict.fromkeys(step for each in estimates for step in each.removed))
        return cls(strongest.kind, sigma, channels, strongest.correlation, steps, removed)

    def after(self, earlier: "NoiseEstimate") -> "NoiseEstimate":
        """With the steps of an earlier stage of the work before its own."""
        both = self.joined([earlier, self])
        return replace(self, steps=both.steps, removed=both.removed)

    @classmethod
    def pooled(cls, estimates: Sequence["NoiseEstimate"], frames: Sequence[int]) -> "NoiseEstimate":
        """Combine the estimates of parts of a stack, which have these numbers of frames."""
        if len(estimates) == 1:
            return estimates[0]

        def overall(sigmas: Sequence[float]) -> float:
            pairs = zip(sigmas, frames, strict=True)
            return math.hypot(*(sigma * math.sqrt(count / sum(frames)) for sigma, count in pairs))

        def channel(parts: Sequence[ChannelNoise]) -> ChannelNoise:
            # The first part's curve describes them all only if they come from one detector.
            gains = [each.gain for each in parts if each.gain]
            alike = gains and max(gains) < _ONE_DETECTOR * min(gains)
            return replace(
                parts[0] if alike else ChannelNoise(0), sigma=overall([x.sigma for x in parts])
            )

        channels = tuple(map(channel, zip(*(each.channels for each in estimates), strict=True)))
        sigma = overall([each.sigma for each in estimates])
        return replace(cls.joined(estimates), sigma=sigma, channels=channels)

    def in_bands(self, sigmas: Sequence[float]) -> "NoiseEstimate":
        """For channels that were measured as one, and have these levels. A shared curve stays."""
        channels = tuple(replace(self.channels[0], sigma=sigma) for sigma in sigmas)
        return replace(self, sigma=root_mean_square(sigmas), channels=channels)

    def scaled(self, factor: float) -> "NoiseEstimate":
        """The same noise at another strength."""
        channels = tuple(
            replace(
                x,
                sigma=x.sigma * factor,
                sigmas=tuple(sigma * factor for sigma in x.sigmas),
                gain=x.gain and x.gain * factor**2,
                offset=x.offset and x.offset * factor**2,
            )
            for x in self.channels
        )
        return replace(self, sigma=self.sigma * factor, channels=channels)

    @property
    def description(self) -> str:
        if self.sigma == 0:
            return "No noise was found."
        text = f"{_WORDS[self.kind]}. Its standard deviation is {self.sigma:.3g}"
        if 1 < len(self.channels) <= _LISTED_CHANNELS:
            text += f" (by channel {', '.join(f'{each.sigma:.3g}' for each in self.channels)})"
        if self.kind in ("poisson", "uneven", "speckle"):
            sigmas = [sigma for each in self.channels for sigma in each.sigmas or [each.sigma]]
            text += f", ranging from {min(sigmas):.3g} to {max(sigmas):.3g}"
        if max(self.correlation) > 0.05:
            text += f", and neighbouring pixels share {sum(self.correlation) / 2:.0%} of it"
        return text + "."
