"""Finding a value that marks missing data in a file that does not say so.

A detector fills its gaps with 2³² - 1, and a climate model its land with 1e20. Beside such a value
the picture is lost in the rounding of floats, so it must be set aside before any other work.
"""

from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array, is_missing, stratified_sample
from deeprest.image.regions import Box, Region
from deeprest.image.source import Source
from deeprest.notices import Notice, Notices

# A sample further out than this multiple of the 1%-to-99% range would exhaust float32's precision.
MAX_DYNAMIC_RANGE = 2.0**16
# A value that fills areas need only be this many such ranges away. One that is scattered and as
# near as that is left to be taken for hot pixels.
_APART, _RUN = 16, 4
_SAMPLES, _LEAST_ROWS, _MOST_ROWS = 1 << 18, 16, 256


def _some_rows(source: Source) -> Array:
    """Of shape (rows, width, channels), from all through the stack."""
    layout = source.layout
    height, width = layout.size
    count = int(np.clip(_SAMPLES // (width * layout.channels), _LEAST_ROWS, _MOST_ROWS))
    places = (divmod(x, height) for x in stratified_sample(layout.frames * height, count).tolist())
    regions = (Region(frame, Box(row, 0, 1, width)) for frame, row in places)
    return np.concatenate([source.read(x, slice(0, layout.channels)) for x in regions])


def _is_marker(rows: Array, known: Array, value: np.generic) -> bool:
    own = rows == value
    if rows.shape[1] < _RUN or not _RUN <= np.count_nonzero(own) < known.size:
        return False
    others = known[known != value].astype(np.float64)
    low, high = np.quantile(others, [0.01, 0.99], method="nearest").tolist()
    # Among sparse photons, nearly every sample is the same.
    if not (spread := high - low or np.ptp(others)):
        return False
    distances = np.abs(others - value.item()) / spread
    # The rim of a saturated area comes close to it.
    if distances.min() > max(_APART, (usual := np.median(distances)) / 2):
        runs = np.lib.stride_tricks.sliding_window_view(own, _RUN, axis=1).all(axis=3)
        if _RUN * np.count_nonzero(runs) > np.count_nonzero(own):
            return True
    return bool(usual > MAX_DYNAMIC_RANGE)


def marker_of(source: Source) -> float | None:
    """The source's own no-data value, or else an end of its range that plainly is one."""
    if source.no_data is not None or source.labels or source.layout.dtype.itemsize == 1:
        return source.no_data
    rows = _some_rows(source)
    known = rows[~is_missing(rows)] if rows.dtype.kind == "f" else rows.ravel()
    ends = (known.max(), known.min()) if known.size else ()
    with np.errstate(over="ignore"):
        return next((x.item() for x in ends if _is_marker(rows, known, x)), None)


def marked(source: Source) -> Source:
    return replace(source, no_data=marker_of(source))


def marker_notices(given: Source, found: Source) -> Notices:
    if given.no_data is not None or found.no_data is None:
        return ()
    message = (
        f"Samples of {found.no_data:.10g} lie far from all others, so they were taken as missing "
        "data, and not as part of the picture."
    )
    return (Notice("no_data_assumed", message),)
