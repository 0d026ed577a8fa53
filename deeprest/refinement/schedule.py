"""The settings of one step of refinement."""

import math
from dataclasses import dataclass, replace

# The search radius in other frames than the reference's own.
RADIUS_ACROSS = 8
# About this share of the references get a group when those that are covered are passed over.
_UNCOVERED = 0.5


@dataclass(frozen=True)
class Step:
    # The patch side, up to 16, and the number of patches in a group, a multiple of 16.
    side: int
    group: int
    # The search radius, a multiple of 8, and the distance between reference patches.
    radius: int
    spacing: int
    # The share of the noise that the next iterate keeps. 0 in the last step.
    noise_to_keep: float
    # Scales the ridge penalty.
    penalty: float = 1.0
    # Patches are matched on a blend of pilot and iterate. This is the pilot's weight.
    pilot_share: float = 0.0
    # In a stack: the frames that a patch spans, the frames searched on each side of it, and the
    # distance between reference frames.
    depth: int = 1
    frames: int = 0
    frame_spacing: int = 1
    # A reference is passed over if this many members of earlier groups lie over each of its pixels.
    coverage: float = math.inf
    # A group is flat if its pilot's energy, apart from means, is under this share of the penalty.
    flat: float = 0.0
    # Whether related planes after the first take this step.
    colours: bool = True

    @property
    def cost(self) -> float:
        """Approximate multiplications per pixel of one plane."""
        pixels = self.depth * self.side**2
        candidates = 4 * (self.radius**2 + 2 * self.frames * RADIUS_ACROSS**2)
        work = self.group**2 * (2 * pixels + self.group) + candidates * pixels
        share = 1 if math.isinf(self.coverage) else _UNCOVERED
        return share * work / (self.spacing**2 * self.frame_spacing)

    def within(self, frames: int) -> "Step":
        """The step for a stack of this many frames."""
        depth = min(self.depth, frames)
        return replace(self, depth=depth, frame_spacing=min(self.frame_spacing, depth))

    def fits(self, size: tuple[int, ...]) -> bool:
        """Whether an image has enough patches to fill a group, even in a corner."""
        rows, columns = (min(max(extent - self.side + 1, 0), self.radius) for extent in size)
        return rows * columns >= self.group
