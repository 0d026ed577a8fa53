"""The presets, which are settings for the one denoiser.

Settings depend on the noise's share of the image's standard deviation, which does not change with
the samples' scale. For an ordinary 8-bit picture σ = 25 is about 0.45, and σ = 50 about 0.7.
"""

from dataclasses import dataclass, replace

from deeprest.options import PresetName
from deeprest.refinement.schedule import Step
from deeprest.transform.layers import Scheme

# Tuned: python -m benchmarks.tune white
# Noise shares above which larger patches do better, and the noise has more energy than the picture.
_STRONG_NOISE = 0.62
_HEAVY_NOISE = 0.5**0.5
# In pixels. Slices further away than this seldom hold a match.
_FARTHEST_SLICE = 16


@dataclass(frozen=True)
class Preset:
    patch_size: int
    # Residual maps read by layers 2, 3, ...; layers past these repeat the last.
    keep: tuple[int, ...]
    # In heavy noise more maps would only learn the noise.
    keep_in_heavy_noise: tuple[int, ...]
    # Thresholds as multiples of the noise level: of layer 1, and of the deeper layers.
    threshold_factors: tuple[float, float]
    scheme: Scheme
    iterations: int
    max_patches: int
    # As in `Architecture`. It does not apply if the user gives the iterations.
    deeper_iterations: int | None = None
    # Unless the noise is white and even, colour differences get thresholds this much higher.
    chroma_factor: float = 1.0
    # A pilot is only where the refinement starts, so it learns less, and skips patches.
    pilot_iterations: int | None = None
    pilot_stride: int = 1
    # Where it works from coarse to fine, colour differences skip patches at this stride.
    chroma_stride: int = 1
    refinement: tuple[Step, ...] = ()
    refinement_in_strong_noise: tuple[Step, ...] = ()
    # For a pyramid's smaller sizes, if it differs. They have few pixels, and all of a soft scene.
    refinement_when_halved: tuple[Step, ...] = ()
    # Each step takes what is left of the noise as white. If it is far from that, few steps help.
    refinement_in_coloured_noise: tuple[Step, ...] = ()
    # Whether it works from coarse to fine, where its result need not be that of exact codes.
    pyramid: bool = False
    # For frames that help each other. A preset without the second treats each plane alone.
    refinement_if_steady: tuple[Step, ...] = ()
    refinement_if_changing: tuple[Step, ...] = ()
    # For inpainting and deblurring. Each iteration takes one step, and the steps take turns.
    solver_iterations: int = 8
    solver_refinement: tuple[Step, ...] = ()
    solver_refinement_in_3d: tuple[Step, ...] = ()

    def maps_to_keep(self, noise_share: float) -> tuple[int, ...]:
        return self.keep_in_heavy_noise if noise_share > _HEAVY_NOISE else self.keep

    def steps(self, noise_share: float, coloured: bool = False) -> tuple[Step, ...]:
        if coloured and self.refinement_in_coloured_noise:
            return self.refinement_in_coloured_noise
        return self.refinement_in_strong_noise if noise_share > _STRONG_NOISE else self.refinement

    def halved_steps(self, coloured: bool) -> tuple[Step, ...]:
        return (() if coloured else self.refinement_when_halved) or self.steps(0, coloured)

    def steps_across(self, slice_gap: float) -> tuple[tuple[Step, ...], tuple[Step, ...]]:
        """For steady and for changing frames. `slice_gap` is the header's spacing, in pixels.

        Slices that turn out to be steady are close enough, whatever the header says.
        """
        most = max(1, round(_FARTHEST_SLICE / slice_gap))
        changing = (replace(x, frames=min(x.frames, most)) for x in self.refinement_if_changing)
        return self.refinement_if_steady, tuple(changing)


# Tuned: python -m benchmarks.tune stacks
# The last three numbers of a step are its depth, frames and frame_spacing.
_STEADY = (
    Step(4, 48, 24, 4, 0.72, 0.25, 0.5, 3, 4, 3),
    Step(11, 16, 8, 6, 0.9, 1.6, 0.75, 3, 4, 3),
    Step(4, 64, 24, 4, 0.07, 0.8, 0.7, 2, 5, 2),
    Step(6, 48, 8, 5, 0.25, 2.2, 0.2, 6, 3, 6),
    Step(4, 64, 16, 3, 0.0, 1.9, 0.7, 4, 4, 4),
)
_CHANGING = (
    Step(4, 16, 16, 4, 0.72, 0.1, 0.15, 1, 4, 1),
    Step(16, 16, 16, 6, 0.81, 1.0, 0.0, 1, 4, 1),
    Step(5, 32, 24, 4, 0.1, 1.0, 0.7, 1, 4, 1),
    Step(15, 32, 8, 7, 0.45, 4.0, 1.0, 1, 4, 1),
    Step(6, 48, 8, 5, 0.35, 1.35, 1.0, 1, 4, 1),
    Step(5, 64, 8, 5, 0.0, 1.3, 1.0, 1, 4, 1),
)


def _denser(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """More reference patches, and more frames to search, for about twice the time."""
    return tuple(replace(x, spacing=round(0.72 * x.spacing), frames=x.frames + 2) for x in steps)


# Tuned: python -m benchmarks.tune white
_FAST = Preset(
    patch_size=8,
    keep=(32, 16, 16),
    keep_in_heavy_noise=(32, 16, 16),
    threshold_factors=(3.3, 2.7),
    scheme=Scheme(boundary="mirror", averaging="sparsity"),
    iterations=9,
    deeper_iterations=1,
    max_patches=20480,
    chroma_factor=1.07,
    chroma_stride=2,
    pyramid=True,
    refinement_if_changing=(Step(8, 16, 8, 7, 0.0, 1.0, 0.7, 1, 2, 1),),
)

# Tuned: python -m benchmarks.tune white
# Patch sizes alternate: large patches find structure, and small ones restore detail.
# Step(side, group, radius, spacing, noise_to_keep, penalty, pilot_share)
_BALANCED = replace(
    _FAST,
    keep=(32, 32, 16),
    threshold_factors=(3.3, 2.9),
    iterations=20,
    deeper_iterations=None,
    max_patches=32768,
    chroma_factor=1.0,
    pilot_iterations=1,
    pilot_stride=2,
    chroma_stride=4,
    refinement=(
        Step(5, 32, 24, 5, 0.72, 0.71, 0.5, coverage=2.2, flat=0.7, colours=False),
        Step(10, 48, 24, 8, 0.71, 1.2, 0.75, coverage=2.2, flat=0.7),
        Step(5, 48, 16, 4, 0.17, 1.0, coverage=3.6, flat=0.7, colours=False),
        Step(8, 32, 32, 8, 0.15, 1.6, coverage=2.2, flat=0.7, colours=False),
        Step(6, 48, 40, 5, 0.0, 1.3, coverage=2.2, flat=0.7),
    ),
    refinement_when_halved=(
        Step(5, 32, 24, 4, 0.72, 0.71, 0.5, coverage=3.6, flat=0.35, colours=False),
        Step(10, 48, 32, 7, 0.71, 1.2, 0.75, coverage=3.6, flat=0.35),
        Step(5, 48, 16, 4, 0.17, 1.0, coverage=6.0, flat=0.35, colours=False),
        Step(8, 32, 40, 7, 0.15, 1.6, coverage=3.6, flat=0.35, colours=False),
        Step(6, 48, 40, 5, 0.0, 1.3, coverage=2.2, flat=0.35),
    ),
    refinement_in_strong_noise=(
        Step(6, 32, 16, 5, 0.68, 0.58, 0.7, coverage=6.0, flat=1.5, colours=False),
        Step(14, 32, 32, 6, 0.65, 1.0, 0.5, coverage=10.0, flat=1.5),
        Step(7, 64, 40, 6, 0.15, 1.0, 0.25, coverage=10.0, flat=1.5, colours=False),
        Step(8, 32, 32, 6, 0.14, 1.74, 0.25, coverage=6.0, flat=1.5, colours=False),
        Step(8, 64, 24, 6, 0.0, 1.32, 0.25, coverage=6.0, flat=1.5),
    ),
    refinement_in_coloured_noise=(
        Step(12, 32, 24, 9, 0.7, 1.4, 0.75, coverage=2.2, flat=0.35),
        Step(5, 32, 24, 4, 0.18, 1.2, 0.3, coverage=2.2, flat=0.35),
        Step(8, 32, 32, 7, 0.0, 1.6, coverage=2.2, flat=0.35),
    ),
    refinement_if_steady=_STEADY,
    refinement_if_changing=_CHANGING,
    solver_iterations=20,
    solver_refinement=(
        Step(9, 32, 32, 7, 0.0, 1.0, 0.45, coverage=2.2),
        Step(6, 32, 32, 5, 0.0, 1.0, 0.45, coverage=2.2),
    ),
    solver_refinement_in_3d=(Step(4, 48, 16, 4, 0.0, 0.6, 0.0, 4, 4, 3),),
)

# Tuned: python -m benchmarks.tune white
_BEST = replace(
    _BALANCED,
    pilot_iterations=None,
    pilot_stride=1,
    chroma_stride=1,
    refinement_when_halved=(),
    refinement_in_coloured_noise=(),
    refinement=(
        *(Step(4, 32, 16, 2, 0.88, 1.15, 0.25), Step(5, 48, 16, 4, 0.55, 0.9, 0.5)) * 2,
        Step(11, 48, 16, 4, 0.74, 1.3),
        Step(4, 48, 56, 2, 0.24, 1.0),
        Step(12, 48, 32, 4, 0.45, 1.1),
        Step(6, 32, 32, 3, 0.2, 1.0),
        Step(9, 48, 40, 4, 0.2, 1.15),
        Step(8, 48, 40, 4, 0.1, 1.15),
        Step(5, 48, 40, 3, 0.0, 1.3),
    ),
    refinement_in_strong_noise=(
        *(Step(5, 32, 16, 2, 0.92, 0.85, 0.5), Step(7, 48, 16, 4, 0.6, 0.8, 0.75)) * 2,
        Step(16, 48, 24, 5, 0.7, 1.15, 0.25),
        Step(5, 64, 40, 3, 0.3, 0.85),
        Step(16, 48, 32, 5, 0.4, 1.4),
        Step(5, 64, 32, 3, 0.18, 1.0),
        Step(11, 48, 40, 4, 0.16, 1.3),
        Step(10, 48, 48, 4, 0.08, 1.15),
        Step(6, 48, 48, 3, 0.0, 1.1),
    ),
    refinement_if_steady=_denser(_STEADY),
    refinement_if_changing=_denser(_CHANGING),
    solver_iterations=40,
    solver_refinement=(Step(9, 48, 32, 5, 0.0, 1.0, 0.3), Step(6, 48, 24, 4, 0.0, 1.0, 0.3)),
)

_PAPER = Preset(
    patch_size=9,
    keep=(49, 36, 25, 16),
    keep_in_heavy_noise=(36, 25, 16, 9),
    threshold_factors=(3.3, 3.1),
    scheme=Scheme(boundary="wrap", averaging="uniform"),
    iterations=100,
    max_patches=1 << 20,
)

PRESETS: dict[PresetName, Preset] = {
    "fast": _FAST,
    "balanced": _BALANCED,
    "best": _BEST,
    "paper": _PAPER,
}
