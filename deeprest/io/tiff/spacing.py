"""The sample spacing along each axis, from a TIFF's resolution and ImageJ or OME description."""

import math
from collections.abc import Mapping
from contextlib import suppress

from tifffile import RESUNIT, TiffPage

from deeprest.io.tiff import imagej

_MICROMETRES = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
_MICROMETRES |= dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00B5m"], 1.0)
_SECONDS = {"µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
OME_SPACINGS = {"T": "TimeIncrement"} | {axis: f"PhysicalSize{axis}" for axis in "ZYX"}
_TAG_UNITS: dict[int, str] = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm"}


def _stated(page: TiffPage, ome: Mapping[str, str]) -> dict[str, tuple[object, str]]:
    """Each axis's spacing and unit, as the file states them."""
    if ome:
        return {
            x: (ome.get(name), ome.get(f"{name}Unit", "s" if x == "T" else "µm"))
            for x, name in OME_SPACINGS.items()
        }
    fields = imagej.fields_of(page)
    unit = fields.get("unit") or _TAG_UNITS.get(page.resolutionunit, "") * (
        "XResolution" in page.tags
    )
    return {
        "T": (fields.get("finterval"), fields.get("tunit", "s")),
        "Z": (fields.get("spacing"), fields.get("zunit", unit)),
        "Y": (1 / (page.resolution[1] or math.inf), fields.get("yunit", unit)),
        "X": (1 / (page.resolution[0] or math.inf), unit),
    }


def spacing_of(page: TiffPage, ome: Mapping[str, str]) -> dict[str, float]:
    """`ome` has the attributes of the series' Pixels element, if there is one."""
    steps = {}
    for axis, (step, unit) in _stated(page, ome).items():
        with suppress(KeyError, ValueError):
            steps[axis] = abs(float(str(step))) * (_SECONDS if axis == "T" else _MICROMETRES)[unit]
    return {axis: step for axis, step in steps.items() if 0 < step < math.inf}
