"""LibRaw, through rawpy."""

import io
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

_UNKNOWN = "LibRaw cannot read it, or does not know its camera"
# Nothing depends on the picture, so that noisy and clean counts are developed alike.
_DEVELOPMENT: dict[str, Any] = {
    "no_auto_bright": True,
    "adjust_maximum_thr": 0,
    "gamma": (2.4, 12.92),
    "output_bps": 16,
}
_OTHER_METHODS: dict[str, dict[str, Any]] = {
    "half": {"half_size": True, "user_flip": 0},
    "linear": {
        "output_color": rawpy.ColorSpace.raw,
        "gamma": (1, 1),
        "highlight_mode": rawpy.HighlightMode.Ignore,
        "user_black": 0,
        "user_sat": None,
        "user_flip": 0,
    },
}
_TRANSPOSING = 4
_SPARE_BYTES = 16 << 20
# Saturation is a pile of at least so many counts, in the upper half of the range, within a band of
# this share of the range that holds more than these many bands below it.
_LEAST_PILE, _BAND, _BANDS_BELOW = 32, 1 / 256, 8


def _opened(path: str) -> Any:
    try:
        return rawpy.imread(path)
    except rawpy.LibRawError:
        raise ValueError(_UNKNOWN) from None


def _has_white_balance(raw: Any) -> bool:
    """If it has none, LibRaw would guess one from the picture."""
    return bool(min(raw.camera_whitebalance[:3]) > 0)


def _facts(raw: Any) -> dict[str, Any]:
    """rawpy gives these only once it has unpacked the samples."""
    shot = raw.other
    return {
        "sizes": raw.sizes._asdict(),
        "black": raw.black_level_per_channel,
        "white": raw.white_level,
        "multipliers": raw.camera_whitebalance[:3],
        "daylight": raw.daylight_whitebalance[:3],
        "from_xyz": raw.rgb_xyz_matrix[:3].tolist(),
        "to_srgb": raw.color_matrix[:, :3].tolist(),
        "lens": raw.lens.model,
        "white_balance": _has_white_balance(raw),
        "date": f"{shot.timestamp:%Y:%m:%d %H:%M:%S}" * (shot.timestamp.year > 1970),
        "ISOSpeedRatings": shot.iso_speed,
        "ExposureTime": shot.shutter_speed,
        "FNumber": shot.aperture,
        "FocalLength": shot.focal_length,
    }


def describe(path: str) -> Iterator[Any]:
    """Yield the developed picture's height, width and colours, and then any embedded JPEG."""
    with _opened(path) as raw:
        sizes = raw.sizes
        size = [sizes.height, sizes.width][:: -1 if sizes.flip & _TRANSPOSING else 1]
        yield [*size, 1 if raw.num_colors == 1 else 3]
        try:
            preview = raw.extract_thumb().data
        except rawpy.LibRawError:
            preview = b""
        yield np.frombuffer(preview if isinstance(preview, bytes) else b"", np.uint8)


def _pattern(raw: Any) -> Any:
    """None unless the pixels are red, green and blue in a square that repeats."""
    if raw.raw_type != rawpy.RawType.Flat or raw.num_colors != 3 or raw.color_desc != b"RGBG":
        return None
    try:
        colours = raw.raw_colors_visible
    except NotImplementedError:
        return None
    colours = np.where(colours == 3, 1, colours)
    repeats = (
        n
        for n in (2, 6)
        if (colours[n:] == colours[:-n]).all() and (colours[:, n:] == colours[:, :-n]).all()
    )
    square = colours[: (side := next(repeats, 0)), :side]
    return square if set(square.ravel().tolist()) == {0, 1, 2} else None


def _reads_past_its_end(raw: Any, path: str) -> bool:
    """Some of LibRaw's decoders do not notice. Their samples then depend on what is appended."""
    counts = raw.raw_image_visible
    longer = io.BytesIO(Path(path).read_bytes() + b"U" * (counts.nbytes + _SPARE_BYTES))
    # A format whose directory is at its end cannot be lengthened, but neither does it open if cut.
    with suppress(rawpy.LibRawError), rawpy.imread(longer) as other:
        same_size = other.raw_image_visible.shape == counts.shape
        return bool(same_size and (other.raw_image_visible[:-1] != counts[:-1]).any())
    return False


def _saturation(raw: Any) -> int | None:
    """The level at which the counts pile up, if that is below the white that the file states."""
    black, white = min(raw.black_level_per_channel), raw.white_level
    counts = raw.raw_image_visible
    # Hot pixels may reach the stated white all the same.
    upper = counts[(counts > (black + white) // 2) & (counts < white)]
    if raw.raw_type != rawpy.RawType.Flat or len(upper) < _LEAST_PILE:
        return None
    top, band = int(np.partition(upper, -_LEAST_PILE)[-_LEAST_PILE]), _BAND * (white - black)
    pile = upper[upper > top - band]
    below = np.count_nonzero(counts > top - (1 + _BANDS_BELOW) * band) - np.count_nonzero(
        counts > top - band
    )
    return int(np.median(pile)) if len(pile) > below else None


def _counts(raw: Any) -> Any:
    """A view of them. LibRaw keeps four samples for each pixel of a file that has no mosaic."""
    counts = raw.raw_image_visible
    return counts if counts.ndim == 2 else counts[:, :, : 3 if raw.num_colors > 1 else 1].squeeze()


def _sensor(raw: Any, saturation: int | None) -> list[Any]:
    """The counts, their white and any pattern. It is empty for other colours or arrangements."""
    stated = raw.white_level, *(raw.camera_white_level_per_channel or ())
    found: list[Any] = [_counts(raw).copy(), min(filter(None, (*stated, saturation)), default=0)]
    if (pattern := _pattern(raw)) is not None:
        return [*found, pattern, raw.raw_colors_visible[: len(pattern), : len(pattern)]]
    return found if raw.num_colors == (1 if found[0].ndim == 2 else 3) else []


def margins(path: str) -> Iterator[Any]:
    """Yield all of the counts, with those outside the picture."""
    with _opened(path) as raw:
        yield raw.raw_image


def develop(path: str, counts: Any = None, method: str = "AHD") -> Iterator[Any]:
    """Yield the picture and its facts, and unless given counts what `_sensor` finds."""
    with _opened(path) as raw:
        try:
            if counts is None and _reads_past_its_end(raw, path):
                raise ValueError("its samples are cut short")
            saturation = _saturation(raw)
            if counts is not None:
                _counts(raw)[...] = counts
            sensor = _sensor(raw, saturation) if counts is None else []
            own = {
                "use_camera_wb": _has_white_balance(raw),
                # LibRaw counts this from black.
                "user_sat": saturation and saturation - max(raw.black_level_per_channel),
            }
            way = _OTHER_METHODS.get(method) or {
                "demosaic_algorithm": rawpy.DemosaicAlgorithm[method]
            }
            yield raw.postprocess(**_DEVELOPMENT | own | way)
        except rawpy.LibRawError:
            raise ValueError("its samples are cut short, or cannot be decoded") from None
        yield _facts(raw)
        yield from sensor
