"""The noise of planes in which it does not depend on intensity.

Correlated noise is denoised as white noise of the level it has at the frequencies where it is.
Whitening it first does worse: undoing the filter magnifies what is left at low frequencies.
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

# The ratio of variances past which a difference between frequencies is more than chance.
_CLEAR_RATIO = 1.3
# Noise is correlated if the middle and upper rings have these multiples of the finest's variance.
_FALLING = 2.0, 1.4
# A floor that is this share of the plane's deviation, and yet this uneven, is texture.
_TEXTURE_SHARE, _TEXTURE_UNEVENNESS = 0.35, 1.25
# A faint grain may as well be the picture's own. Between these shares of the plane's standard
# deviation, correlated noise goes from being treated as white to being treated in full.
_FAINT, _PLAIN = 0.04, 0.25
# A camera's noise grows by up to this much from the quietest 8% of blocks to the quietest 30%.
_CAMERA_UNEVENNESS = 1.3**2

# A camera's level is this factor, times the middle ring's deviation, times the rise to the coarse
# ring to this power. The rise is capped, because past that it is the picture's. The factor is over
# 1 because cameras smooth their flattest areas most, and colour blotches go on rising below the
# frequencies of a block.
_LUMA = 1.1, 1.0, 1.55
_CHROMA = 1.35, 1.75, 2.6
# The same for other correlated noise. That which is no single blur also goes on rising.
_ONE_BLUR_FACTOR, _MIXTURE_FACTOR = 1.0, 1.6
# How many times the measured variance may be removed at a frequency. A camera's is often more.
_MARGIN, _CAMERA_MARGIN = 2.0, 6.0


@dataclass(frozen=True, eq=False)
class PlaneNoise:
    sigma: float
    # The white noise to denoise for.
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
    """Whether a colour image has demosaiced noise: little that is fine, and some in its colours.

    Pictures have little fine detail in their colours, but sensors put noise there. The more the
    brightness's floor looks like texture (uneven, or much of the contrast), the more it takes.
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
    # A blur's spectrum levels off towards low frequencies. What rises more is the picture.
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
    """White noise, and no more of it than texture cannot account for."""
    limit = math.sqrt(_CLEAR_RATIO * quiet.without_texture[FINE:].mean())
    return PlaneNoise.white(min(white_noise_level(plane), limit))


def photon_noise(quiet: QuietBlocks, finest: float) -> PlaneNoise:
    """White noise of a known level at the finest frequencies.

    At a few photons the quietest blocks are those that happened to get none, so they give only the
    shape: what is stronger at the finest frequencies than below them is sharpened grain.
    """
    some = quiet.rings[1]
    return PlaneNoise.white(finest * min(1, 1.05 * math.sqrt(some[UPPER] / some[FINE:].mean())))
