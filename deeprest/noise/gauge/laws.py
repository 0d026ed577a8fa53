"""The laws of noise that the gauge tells apart."""

from typing import Literal, get_args

Law = Literal[
    # Gaussian, independent between pixels, and equally strong everywhere.
    "white",
    # The variance rises linearly with intensity.
    "poisson",
    # The variance depends on the intensity in some other way, or on the colour.
    "uneven",
    # The standard deviation is proportional to the intensity.
    "speckle",
    # The magnitude of a complex signal with Gaussian noise, which is Rician.
    "magnitude",
    # Demosaiced and developed, perhaps with in-camera smoothing.
    "camera",
    # Anything else, including no noise at all.
    "other",
]
LAWS: tuple[Law, ...] = get_args(Law)
