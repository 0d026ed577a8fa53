"""What a result tells its user, as a sentence with a code that programs can rely on."""

from collections.abc import Iterable
from typing import Literal, Self

Code = Literal[
    # Reading a file
    "axes_guessed",
    "axes_ignored",
    "dataset_ignored",
    "colours_guessed",
    "samples_converted",
    "pictures_left_out",
    "pictures_unchanged",
    "stand_in_left_out",
    "metadata_left_out",
    "metadata_corrected",
    "labels",
    "raw_developed",
    "plane_turned",
    # Measuring and removing noise
    "no_data_assumed",
    "no_noise",
    "noise_not_measured",
    "noise_may_be_detail",
    "noise_differs",
    "sigma_too_small",
    "sigma_far_from_noise",
    "bilevel",
    "mosaic_not_used",
    "frames_alternate",
    "rounding",
    "pattern_kept",
    "points_kept",
    "structure_removed",
    "phase",
    # What was removed beyond noise
    "outliers_removed",
    "stripes_removed",
    "pattern_removed",
    # Inpainting and deblurring
    "nothing_missing",
    "known_denoised",
    "missing_left",
    "empty_planes",
    "large_hole",
    "mask_orientation",
    "psf_adjusted",
    "clipped",
    "series_skipped",
    # Comparing and encoding
    "reference_adjusted",
    "reference_far",
    "target_too_low",
    # Writing a file
    "lossy",
    "quality_ignored",
    "hdr_lost",
    "depth_reduced",
    "too_dim",
    "compression_dropped",
    "rows_reversed",
    "rows_as_stored",
    "owner_changed",
    "originals_remain",
    "other",
]


class Notice(str):
    """A warning. It is its own `message`, and has a stable `code`."""

    code: Code

    def __new__(cls, code: Code, message: str) -> Self:
        notice = super().__new__(cls, message)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[Code, str]:  # type: ignore[override]
        return self.code, self.message

    @property
    def message(self) -> str:
        return str(self)


Notices = tuple[Notice, ...]


def as_notices(warnings: Iterable[str]) -> Notices:
    """A caller may have put plain sentences in a header."""
    return tuple(each if isinstance(each, Notice) else Notice("other", each) for each in warnings)


class Noticing:
    """The base of every value that has warnings."""

    warnings: tuple[str, ...]

    @property
    def notices(self) -> Notices:
        """Each of `warnings`, with its `code` and its `message`."""
        return as_notices(self.warnings)
