"""An image made ready to work on: its planes, and the noise in them."""

import math
from dataclasses import dataclass

from deeprest.arrays import Array, Floats
from deeprest.execution import Execution
from deeprest.layout import Layout
from deeprest.noise.white import white_noise_level
from deeprest.noise.working_space import WorkingSpace


@dataclass(frozen=True)
class NoiseEstimate:
    """White noise, as standard deviations in the image's sample units."""

    # One for each plane. Those of three channels are R+G+B, R-B and R-2G+B, each of unit length.
    plane_sigmas: tuple[float, ...]

    @property
    def sigma(self) -> float:
        """The root mean square over the channels."""
        if len(set(self.plane_sigmas)) == 1:
            return self.plane_sigmas[0]
        return math.hypot(*self.plane_sigmas) / math.sqrt(len(self.plane_sigmas))

    def scaled(self, factor: float) -> "NoiseEstimate":
        return NoiseEstimate(tuple(sigma * factor for sigma in self.plane_sigmas))


@dataclass(frozen=True, eq=False)
class MeasuredImage:
    space: WorkingSpace
    planes: list[Floats]
    noise: NoiseEstimate


def measure(
    image: Array, layout: Layout, sigma: float | None, execution: Execution, clip: bool = True
) -> MeasuredImage:
    """Convert the image, and measure its noise unless `sigma` gives it."""
    converting, measuring = execution.named("measuring noise").split([1, 1])
    picture = layout.picture(image)
    space = WorkingSpace.fit(picture, clip)
    planes = space.to_planes(picture, converting)
    if sigma is None:
        sigmas = [level * space.unit for level in measuring.run(white_noise_level, planes)]
    else:
        sigmas = [sigma] * len(planes)
    return MeasuredImage(space, planes, NoiseEstimate(tuple(sigmas)))
