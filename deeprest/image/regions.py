"""Parts of an image: a rectangle, and a rectangle in one frame of a stack."""

from typing import NamedTuple


class Box(NamedTuple):
    """A rectangle of pixels or of patch positions."""

    top: int
    left: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def grown(self, margin: int, size: tuple[int, ...], multiple: int = 1) -> "Box":
        """Add a margin, clipped to a frame of `size`. The corner is rounded down to `multiple`."""
        top, left = (max(0, start - margin) // multiple * multiple for start in self[:2])
        bottom, right = (
            min(x.stop + margin, end) for x, end in zip(self.slices, size, strict=True)
        )
        return Box(top, left, bottom - top, right - left)

    def within(self, outer: "Box") -> "Box":
        """The same rectangle, counted from the corner of one that contains it."""
        return self._replace(top=self.top - outer.top, left=self.left - outer.left)


class Region(NamedTuple):
    # Frames are numbered through all the axes of a stack, with the last axis running fastest.
    frame: int
    box: Box
