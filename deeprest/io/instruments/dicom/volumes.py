"""Which of a folder's files make one volume, and in what order."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deeprest.io.instruments.dicom.instances import frame_count, padding

_ALIKE = (
    *("SeriesInstanceUID", "Rows", "Columns", "PhotometricInterpretation"),
    *("BitsAllocated", "BitsStored", "PixelRepresentation"),
)
# These tell apart the images that were taken at one position.
_REPEATS = ("EchoNumbers", "TemporalPositionIdentifier", "TriggerTime", "AcquisitionNumber")
_MICROMETRES = 1e3
# Two places are one if they are nearer than this share of a slice's gap, taken within these bounds.
_SAME_PLACE, _LEAST_GAP, _USUAL_GAP = 0.02, 0.1, 2.0
_SAME_DIRECTION, _RECENT = 1e-3, 64


@dataclass(frozen=True)
class Volume:
    names: list[str]
    # The letters and lengths of the axes before height and width.
    axes: str
    shape: tuple[int, ...]
    spacing: dict[str, float]
    # What a regular grid with that spacing would misstate.
    caveats: tuple[str, ...] = ()


def _numbers(dataset: Any, keyword: str, count: int) -> list[float]:
    """Empty unless the element is well formed, since a picture is usable without it."""
    try:
        values = np.array(dataset.get(keyword), float).reshape(count)
    except (TypeError, ValueError):
        return []
    return list(values.tolist()) if np.isfinite(values).all() else []


def _stated(dataset: Any, sequence: str, frame: int = 0) -> Any:
    """An enhanced file states things for each frame or for all, and any other at its top."""
    each = dataset.get("PerFrameFunctionalGroupsSequence", ())[frame : frame + 1]
    groups = *each, *dataset.get("SharedFunctionalGroupsSequence", ())
    return next((item for group in groups for item in group.get(sequence, ())), dataset)


def _directions(dataset: Any, frame: int = 0) -> list[float]:
    return _numbers(
        _stated(dataset, "PlaneOrientationSequence", frame), "ImageOrientationPatient", 6
    )


def _corners(frames: list[tuple[Any, int]]) -> list[list[float]]:
    return [
        _numbers(_stated(x, "PlanePositionSequence", n), "ImagePositionPatient", 3)
        for x, n in frames
    ]


def _places(frames: list[tuple[Any, int]]) -> list[float] | None:
    """In millimetres along the normal. Those that differ only by rounding are made the same."""
    corners = _corners(frames)
    if not ((directions := _directions(*frames[0])) and all(corners)):
        return None
    places = np.array(corners) @ np.cross(directions[:3], directions[3:])
    ordered = np.sort(places)
    gaps = np.diff(ordered, prepend=-np.inf)
    firsts = ordered[gaps > _SAME_PLACE * np.max(gaps[1:], initial=0).clip(_LEAST_GAP, _USUAL_GAP)]
    return list(firsts[np.searchsorted(firsts, places, "right") - 1].tolist())


def _shear(frames: list[tuple[Any, int]], spacing: dict[str, float]) -> tuple[str, ...]:
    """A tilted gantry moves each slice within its own plane."""
    if not ((directions := _directions(*frames[0])) and all(corners := _corners(frames))):
        return ()
    drift = np.ptp(np.array(corners) @ np.reshape(directions, (2, 3)).T, axis=0).max()
    pixel = spacing.get("X") or _MICROMETRES
    return (f"sideways shift of its slices, by up to {drift:.3g} mm",) * bool(
        drift * _MICROMETRES > pixel / 2
    )


def _spacing(dataset: Any) -> dict[str, float]:
    measures = _stated(dataset, "PixelMeasuresSequence")
    steps = dict(zip("YX", _numbers(measures, "PixelSpacing", 2), strict=False))
    for keyword in ("SliceThickness", "SpacingBetweenSlices"):
        steps.update(zip("Z", _numbers(measures, keyword, 1), strict=False))
    times = {"T": sum(_numbers(dataset, "FrameTime", 1)) / 1e3}
    return {axis: abs(step) * _MICROMETRES for axis, step in steps.items()} | times


def _arranged(names: list[str], places: list[float] | None, spacing: dict[str, float]) -> Volume:
    """The axis is unnamed unless the frames go through the same places in every repeat."""
    distinct = sorted(set(places or ()))
    if not places:
        return Volume(names, "Q", (len(names),), spacing)
    if len(distinct) == 1:
        return Volume(names, "T", (len(places),), spacing)
    repeats = len(places) // len(distinct)
    if places not in (distinct * repeats, distinct[::-1] * repeats):
        return Volume(names, "Q", (len(places),), spacing)
    gap = float(np.median(gaps := np.diff(distinct)))
    uneven = f"uneven gaps between slices, of {gaps.min():.4g} to {gaps.max():.4g} mm"
    caveats = (uneven,) * bool(np.ptp(gaps) > _SAME_PLACE * gap)
    spacing = spacing | {"Z": round(gap * _MICROMETRES, 3)}
    shape = (repeats, len(distinct))[repeats == 1 :]
    return Volume(names, "TZ"[-len(shape) :], shape, spacing, caveats)


def _placed(volume: Volume, frames: list[tuple[Any, int]]) -> Volume:
    return replace(volume, caveats=volume.caveats + _shear(frames, volume.spacing))


def _one_file(name: str, dataset: Any) -> Volume:
    count, spacing = frame_count(dataset), _spacing(dataset)
    if count == 1:
        return Volume([name], "", (), spacing)
    frames = [(dataset, n) for n in range(count)]
    if "PerFrameFunctionalGroupsSequence" in dataset and (places := _places(frames)):
        return _placed(_arranged([name], places, spacing), frames)
    if dose_planes := _numbers(dataset, "GridFrameOffsetVector", count):
        return _arranged([name], dose_planes, spacing)
    times = _numbers(dataset, "FrameTimeVector", count)[1:]
    uneven = ("uneven times between frames",) * (len(set(times)) > 1)
    film = "FrameTime" in dataset or "FrameTimeVector" in dataset
    return Volume([name], "ZT"[film], (count,), spacing, uneven)


def _volume(datasets: Mapping[str, Any]) -> Volume:
    def time(name: str) -> list[list[float]]:
        return [_numbers(datasets[name], x, 1) for x in (*_REPEATS, "InstanceNumber")]

    names = sorted(datasets, key=time)
    if len(names) == 1:
        return _one_file(names[0], datasets[names[0]])
    frames = [(datasets[name], 0) for name in names]
    spacing, places = _spacing(datasets[names[0]]), _places(frames)
    if places:
        seen, keys = Counter[float](), []
        for place, name in zip(places, names, strict=True):
            keys.append((seen[place], place, name))
            seen[place] += 1
        keys.sort()
        names, places = [key[2] for key in keys], [key[1] for key in keys]
    return _placed(_arranged(names, places, spacing), frames)


def volumes_of(datasets: Mapping[str, Any]) -> list[Volume]:
    """The largest is first. A scout view, or a file of many frames, is a volume by itself."""
    groups = defaultdict[object, dict[str, Any]](dict)
    facings = defaultdict[object, list[list[float]]](list)
    for name, dataset in datasets.items():
        kind = *(str(dataset.get(keyword)) for keyword in _ALIKE), padding(dataset)
        own, known = _directions(dataset) or [0.0] * 6, facings[kind]
        # Slices of one volume are seldom far apart in a folder, so the latest are tried.
        near = (x for x in known[:-_RECENT:-1] if math.dist(x, own) < _SAME_DIRECTION)
        if (facing := next(near, own)) is own:
            known.append(own)
        groups[name if frame_count(dataset) > 1 else (*kind, *facing)][name] = dataset
    return sorted(map(_volume, groups.values()), key=lambda volume: -len(volume.names))
