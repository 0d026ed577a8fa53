"""The settings of one step of refinement."""

from dataclasses import dataclass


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

    @property
    def cost(self) -> float:
        """Approximate multiplications per pixel of one plane."""
        combining = self.group**2 * (2 * self.side**2 + self.group)
        return (combining + (2 * self.radius * self.side) ** 2) / self.spacing**2

    @property
    def reach(self) -> int:
        """The radius of input that affects a pixel: a group can span the whole search window."""
        return 2 * self.radius + self.side

    def fits(self, size: tuple[int, ...]) -> bool:
        """Whether an image has enough patches to fill a group, even in a corner."""
        rows, columns = (min(max(extent - self.side + 1, 0), self.radius) for extent in size)
        return rows * columns >= self.group
