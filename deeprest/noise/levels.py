"""Choosing the noise level to denoise a plane for, once its noise does not depend on intensity.

Correlated noise is treated as white noise with the power that it has in the band it occupies.
Prewhitening does worse, because inverting the filter amplifies the remaining low-frequency noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Doubles, Floats, standard_deviation
from deeprest.noise.quiet import COARSE, FINE, FINEST, MIDDLE, UPPER, QuietBlocks
from deeprest.noise.spectrum import Spectrum
from deeprest.noise.white import white_noise_level

# The standard deviation of a plane's noise: one number, or one for each pixel.
Level = float | Floats

# Tuned: python -m benchmarks.tune real
# A variance ratio between frequencies is significant above this.
_CLEAR_RATIO = 1.3
# Noise is correlated if the middle and upper rings have these multiples of the finest's variance.
_FALLING = 2.0, 1.4
# A noise floor is really texture if it exceeds this fraction of the plane's standard deviation,
# and also grows by this factor from the quietest 8% of blocks to the quietest 30%.
_TEXTURE_SHARE, _TEXTURE_UNEVENNESS = 0.35, 1.25
# Faint grain may belong to the picture. Between these fractions of the plane's standard deviation,
# the level for correlated noise rises from that of white noise to its full value.
_FAINT, _PLAIN = 0.04, 0.25
# Camera noise variance grows by up to this factor from the quietest 8% to the quietest 30%.
_CAMERA_UNEVENNESS = 1.3**2

# Tuned: python -m benchmarks.tune real
# (factor, power, cap): camera level = factor × middle × min(coarse / middle, cap)^power, from the
# rings' standard deviations. A rise beyond the cap is picture content. The factor is over 1 because
# cameras smooth flat areas most, and chroma noise keeps rising below a block's lowest frequency.
_LUMA = 1.1, 1.0, 1.55
_CHROMA = 1.35, 1.75, 2.6
# The factor for other correlated noise. A mixture of blurs also keeps rising at low frequencies.
_ONE_BLUR_FACTOR, _MIXTURE_FACTOR = 1.0, 1.6
# The residual limit, as a multiple of the measured variance. Camera noise is often underestimated.
_MARGIN, _CAMERA_MARGIN = 2.0, 6.0


@dataclass(frozen=True, eq=False)
class PlaneNoise:
    sigma: float
    # The standard deviation of white noise that the denoiser should assume.
    level: float
    correlation: tuple[float, float] = (0.0, 0.0)
    # For correlated noise: the most variance to remove from each coefficient of a block.
    residual_limit: Doubles | None = None

    @classmethod
    def white(cls, sigma: float) -> "PlaneNoise":
        return cls(sigma, sigma)

    @classmethod
    def of(cls, spectrum: Spectrum, level: float, margin: float) -> "PlaneNoise":
        if spectrum.variance == 0:
            return cls.white(0.0)
        return cls(
            math.sqrt(spectrum.variance),
            level,
            spectrum.correlation,
            margin * spectrum.block_variances,
        )


def is_camera_noise(plane: Floats, luma: QuietBlocks, chroma: Sequence[QuietBlocks]) -> bool:
    """Whether the noise looks demosaiced: weak at the finest frequencies, and present in chroma.

    Scenes have little fine chroma detail, but sensors put noise there. More chroma noise is needed
    if the luma's noise floor looks like texture: uneven, or a large part of the contrast.
    """
    least, some, most = np.sqrt(luma.rings)
    if most[FINEST] > 0.4 * most[MIDDLE] or most[MIDDLE] > 2.5 * least[MIDDLE]:
        return False
    doubt = most[MIDDLE] / some[MIDDLE] + most[MIDDLE] / (standard_deviation(plane) or 1) - 1.12
    colour = math.sqrt(min(each.rings[1, COARSE] for each in chroma)) / most[COARSE]
    return bool(colour > 0.27 * doubt)


def camera_noise(quiet: QuietBlocks, chroma: bool) -> PlaneNoise:
    factor, power, cap = _CHROMA if chroma else _LUMA
    _, some, most = quiet.rings
    rise = float(np.clip(math.sqrt(some[COARSE] / some[MIDDLE]), 1, cap))
    rings = np.minimum(most, _CAMERA_UNEVENNESS * some)
    rings[COARSE] = rings[MIDDLE] * rise**2
    level = factor * math.sqrt(rings[MIDDLE]) * rise**power
    return PlaneNoise.of(Spectrum.fit(quiet.scaled_to(rings)), level, _CAMERA_MARGIN)


def correlated_noise(plane: Floats, quiet: QuietBlocks) -> PlaneNoise | None:
    """The noise that texture cannot account for, if it clearly falls with frequency."""
    rings = quiet.without_texture
    if (rings[[MIDDLE, UPPER]] <= np.multiply(_FALLING, rings[FINE:].mean())).any():
        return None
    _, some, most = np.sqrt(quiet.rings[:, MIDDLE])
    if most > _TEXTURE_UNEVENNESS * some and most > _TEXTURE_SHARE * standard_deviation(plane):
        return None
    # Blurred noise has a flat spectrum at low frequencies, so any further rise is picture content.
    rings[COARSE] = min(rings[COARSE], rings[MIDDLE] * (rings[MIDDLE] / rings[UPPER]) ** 0.8)
    one_blur = Spectrum.of_one_blur(quiet)
    spectrum = one_blur or Spectrum.fit(quiet.scaled_to(rings))
    sigma = math.sqrt(spectrum.variance)
    factor = _ONE_BLUR_FACTOR if one_blur else _MIXTURE_FACTOR
    levels = sigma, factor * math.sqrt(spectrum.typical_power)
    level = float(
        np.interp(sigma, np.multiply((_FAINT, _PLAIN), standard_deviation(plane)), levels)
    )
    return PlaneNoise.of(spectrum, level, _MARGIN)


def uncorrelated_noise(plane: Floats, quiet: QuietBlocks) -> PlaneNoise:
    """The white-noise estimate, capped by the quiet blocks' texture-corrected variance."""
    limit = math.sqrt(_CLEAR_RATIO * quiet.without_texture[FINE:].mean())
    return PlaneNoise.white(min(white_noise_level(plane), limit))


def photon_noise(quiet: QuietBlocks, finest: float) -> PlaneNoise:
    """White noise, given its level at the `finest` frequencies.

    At a few photons the quietest blocks are those that happened to get none, so only their spectral
    shape is used. An excess at the finest frequencies is sharpened grain, and lowers the level.
    """
    some = quiet.rings[1]
    return PlaneNoise.white(finest * min(1, 1.05 * math.sqrt(some[UPPER] / some[FINE:].mean())))
