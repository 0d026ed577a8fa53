"""An image's fitted noise model, which converts it to planes with Gaussian noise and back."""

from dataclasses import dataclass

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.chain import Chain
from deeprest.noise.estimate import NoiseEstimate, root_mean_square
from deeprest.noise.levels import PlaneNoise
from deeprest.noise.residual_limit import limit_residual
from deeprest.noise.working_space import WorkingSpace


@dataclass(frozen=True, eq=False)
class NoiseModel:
    space: WorkingSpace
    chain: Chain
    # The noise that each plane has after the chain, in working units.
    planes: tuple[PlaneNoise, ...]
    estimate: NoiseEstimate

    def levels(self, strength: float = 1.0) -> list[float]:
        """The level of white noise to denoise each plane for, in working units."""
        return [plane.level * strength for plane in self.planes]

    def level(self, strength: float = 1.0) -> float:
        """One level for all planes, in sample units."""
        return root_mean_square(self.levels(strength)) * self.space.unit

    def prepare(self, picture: Array, execution: Execution) -> list[Floats]:
        converting, applying = execution.split([1, 2])
        self.chain.apply(planes := self.space.to_planes(picture, converting), applying)
        return planes

    def undo(
        self, noisy: list[Floats], denoised: list[Floats], strength: float, execution: Execution
    ) -> None:
        """Take denoised planes back to the working space. `noisy` is what `prepare` gave."""

        def limit(index: int) -> None:
            if (variances := self.planes[index].residual_limit) is not None:
                limit_residual(noisy[index], denoised[index], variances * strength**2)

        limiting, undoing = execution.split([1, 1])
        limiting.run(limit, range(len(noisy)))
        self.chain.undo(noisy, denoised, undoing)
