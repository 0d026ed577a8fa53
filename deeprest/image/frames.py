"""The samples of one region, and the mask of those that are missing."""

from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, is_missing

# The picture is mirrored this far into a gap. Deeper pixels cannot affect valid ones.
_MIRROR_PIXELS = 24


def _fill(channel: Array, missing: Array) -> None:
    """Mirror the picture and its noise into the gaps, so that they do not bias nearby pixels."""
    # A process that only reads headers imports this module, and SciPy is slow to load.
    from scipy.ndimage import distance_transform_edt

    present = ~missing
    if not present.any():
        channel[:] = 0
        return
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    # The middle of a large gap gets a constant, because the noise estimator skips constant areas.
    channel[missing] = np.quantile(channel[present][::17], 0.5, method="nearest")
    for top in range(0, len(channel), 256):
        places = np.array(np.nonzero(missing[top : top + 256]))
        places[0] += top
        edges = nearest[:, places[0], places[1]]
        distances = np.hypot(*(edges - places))
        near = distances <= _MIRROR_PIXELS
        places, edges, distances = places[:, near], edges[:, near], distances[near]
        mirrored = np.rint(edges + (edges - places) * (1 - 1 / distances)).astype(np.int64)
        mirrored = np.clip(mirrored, 0, np.reshape(channel.shape, (2, 1)) - 1)
        sources = np.where(present[tuple(mirrored)], mirrored, edges)
        channel[tuple(places)] = channel[tuple(sources)]


@dataclass(frozen=True, eq=False)
class Frame:
    # Both have the shape (height, width, channels). The mask is None if nothing is missing.
    samples: Array
    missing: Array | None
    no_data: float | None = None

    @classmethod
    def of(cls, samples: Array, masks: list[Array], no_data: float | None) -> "Frame":
        """A sample is missing if it is not finite, is the no-data value, or a mask is 0 there."""
        missing = is_missing(samples) if samples.dtype.kind == "f" else np.zeros((1, 1, 1), bool)
        if no_data is not None:
            missing = missing | (samples == no_data)
        for mask in masks:
            missing = missing | (mask == 0)
        return cls(
            samples, np.broadcast_to(missing, samples.shape) if missing.any() else None, no_data
        )

    def extremes(self) -> Array | None:
        """Each channel's least and greatest sample, as two rows. None if all are missing."""
        if self.missing is not None and self.missing.all():
            return None
        channels = list(np.moveaxis(self.samples, 2, 0))
        if self.missing is not None:
            present = map(np.compress, ~self.missing.reshape(-1, len(channels)).T, channels)
            channels = [each if each.size else np.zeros(1, each.dtype) for each in present]
        return np.array([[each.min(), each.max()] for each in channels]).T

    def filled(self) -> Array:
        """The samples themselves if none is missing, and otherwise a copy with the gaps filled."""
        if self.missing is None:
            return self.samples
        filled = self.samples.copy()
        for index in range(filled.shape[2]):
            if self.missing[:, :, index].any():
                _fill(filled[:, :, index], self.missing[:, :, index])
        return filled

    def take(self, result: Array) -> None:
        """Once `filled` has been denoised, write it over the samples that are not missing."""
        if self.missing is not None:
            np.copyto(self.samples, result, where=~self.missing)
        if self.no_data is None:
            return
        # A sample that happens to land on the no-data value would become a hole.
        landed = (self.samples == self.no_data) & (True if self.missing is None else ~self.missing)
        if self.samples.dtype.kind == "f":
            self.samples[landed] = np.nextafter(self.samples[landed], np.inf)
        elif landed.any():
            upward = self.no_data < np.iinfo(self.samples.dtype).max
            self.samples[landed] = int(self.no_data) + (1 if upward else -1)
