"""The photographs that the gauge is trained on, and those that are kept back to test it."""

import importlib

from benchmarks.common import load
from deeprest._runtime.arrays import Array

_KEPT_BACK = ("kodim04", "kodim08", "kodim16", "kodim22")
# scikit-image's documentation gives each of these as CC0 or as free of restrictions.
_SAMPLES = (
    "astronaut",
    "brick",
    "camera",
    "cell",
    "chelsea",
    "coffee",
    "grass",
    "immunohistochemistry",
    "retina",
    "rocket",
)


def _samples(*names: str) -> list[Array]:
    return [getattr(importlib.import_module("skimage.data"), name)() for name in names]


def for_training() -> list[Array]:
    kodak = [image for name, image in load("*colour/*.png").items() if name not in _KEPT_BACK]
    return kodak + _samples(*_SAMPLES)


def for_testing() -> list[Array]:
    kodak = [image for name, image in load("*colour/*.png").items() if name in _KEPT_BACK]
    return 2 * kodak + _samples("gravel") + list(load("grey/set12/*.png").values())[7:]
