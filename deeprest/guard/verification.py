"""What `verify` reports: how a run treats faint spots, and whether it draws any."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlantedSpots:
    """Gaussian spots of one size and height, which were added to a sample of the image."""

    # The full width at half the height, in pixels.
    width: float
    # The height over the deviation of the noise at the spot's place.
    snr: float
    # The share of the flux within one width of the centre that came back.
    kept: float
    # How many frames each lasted. None unless frames help each other.
    frames: int | None = None


@dataclass(frozen=True)
class Verification:
    """What this run does to faint features of this image, measured with no truth."""

    spots: tuple[PlantedSpots, ...]
    # How many spots a megapixel of pure noise of the measured kind comes back with.
    false_spots: float
    description: str
