"""Which options can be used on a raw file's counts, and which refer to its developed picture."""

from deeprest.errors import InvalidOptionError
from deeprest.options import DenoiseOptions, RestorationOptions, describes_samples, photons_of
from deeprest.transform.model import Model


def check_for_dng(options: RestorationOptions, model: Model | None) -> None:
    """Refuse work that is done on the developed picture, which a DNG does not hold."""
    if not isinstance(options, DenoiseOptions):
        raise InvalidOptionError(
            "output_format: a DNG holds the sensor's counts, which are only denoised. Choose tiff."
        )
    if options.noise_map:
        raise InvalidOptionError(
            "noise_map: it is of the developed picture, so choose tiff for it."
        )
    if is_for_picture(options, model):
        raise InvalidOptionError(
            "output_format: a DNG holds the sensor's counts, but sigma, thresholds, noise_gain and "
            "models refer to the developed picture. Leave them out, or choose tiff."
        )


def is_for_picture(options: DenoiseOptions, model: Model | None) -> bool:
    return bool(describes_samples(options) or model or photons_of(options))
