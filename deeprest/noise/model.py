"""An image made ready to work on: its planes, and the noise in them."""

from dataclasses import dataclass, replace

from deeprest._runtime.arrays import Array, Doubles, Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.estimate import NoiseEstimate, NoiseLevels
from deeprest.noise.stabilisation import Evening
from deeprest.noise.fitting import fit_noise, white_noise
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import NoiseChoice


@dataclass(frozen=True, eq=False)
class MeasuredImage:
    space: WorkingSpace
    planes: list[Floats]
    estimate: NoiseEstimate
    levels: NoiseLevels
    ceilings: list[Doubles | None]
    # What was done to the planes to even out their noise, if anything.
    evening: Evening | None

    def another(self, picture: Array, execution: Execution) -> "MeasuredImage":
        """Another picture with the same noise, made ready in the same way."""
        converting, evening_out = execution.split([1, 2])
        planes = self.space.to_planes(picture, converting)
        evening = self.evening and self.evening.repeat(planes, evening_out)
        return replace(self, planes=planes, evening=evening)


def measure(
    picture: Array,
    noise: float | NoiseChoice,
    execution: Execution,
    clip: bool = True,
) -> MeasuredImage:
    """Convert a picture. `noise` is the level of its white noise, or the kind to measure."""
    converting, measuring = execution.named("measuring noise").split([1, 2])
    space = WorkingSpace.fit(picture, clip)
    planes = space.to_planes(picture, converting)
    if isinstance(noise, str):
        fitted = fit_noise(picture, space, planes, noise, measuring)
    else:
        fitted = white_noise([noise / space.unit] * len(planes), space.unit)
    levels = NoiseLevels(tuple(each.level for each in fitted.planes)).scaled(space.unit)
    ceilings = [each.ceiling for each in fitted.planes]
    return MeasuredImage(space, planes, fitted.estimate, levels, ceilings, fitted.evening)
