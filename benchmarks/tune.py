"""Try other values of the tuned constants, one number at a time, and score each.

    python -m benchmarks.tune SUITE [TEXT] [--quick]

The constants are those under a comment `# Tuned: python -m benchmarks.tune SUITE` in the library,
as far as the next blank line. TEXT keeps only those whose name contains it, and --quick scores on
two images. A gain counts only if it also shows in the other benchmarks, which use other images.
"""

import ast
import importlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from functools import cache
from statistics import fmean
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

import deeprest
from benchmarks import series_cases
from benchmarks.blurs import blur, kernels
from benchmarks.common import ROOT, add_noise, load, load_pairs, print_table, psnr
from benchmarks.films import moving_camera
from benchmarks.simulated_noise import ALL_KINDS, TUNING_SEED, case_of, score
from deeprest._runtime.arrays import Array
from deeprest.denoisers.presets import PRESETS
from deeprest.options import PresetName

_BLOCK = re.compile(r"^# Tuned: python -m benchmarks\.tune (\S+)\n((?:.+\n)+)", re.MULTILINE)
_FACTORS = (0.8, 1.25)
# The kernels take only multiples of these, and no patch over 16 pixels a side.
_MULTIPLES = {"group": 16, "radius": 8}
_LARGEST_SIDE = 16


@cache
def _kodak() -> list[Array]:
    """Grey crops of the even-numbered half of Kodak. The benchmarks report on the other."""
    return [image[120:376, 120:376, 1] for image in load("more_colour/*.png").values()]


@cache
def _pairs() -> list[tuple[Array, Array]]:
    """Every other real pair, from the four sets in turn, for as long as the shortest lasts."""
    sets = (load_pairs(x)[::2] for x in ("camera", "microscopy", "phone", "camera_jpeg"))
    return [pair for both in zip(*sets, strict=False) for pair in both]


def _on_white_noise(count: int, **options: Any) -> float:
    cases = [(image, (15, 25, 50)[n % 3], n) for n, image in enumerate(_kodak()[:count])]
    return fmean(
        psnr(deeprest.denoise(add_noise(*case), sigma=case[1], **options), case[0])
        for case in cases
    )


def _white(count: int, name: str) -> float:
    return _on_white_noise(
        count, preset=next((x for x in PRESETS if x in name.lower()), "balanced")
    )


def _real(count: int, _name: str) -> float:
    return fmean(psnr(deeprest.denoise(noisy), clean) for noisy, clean in _pairs()[:count])


def _simulated(count: int, _name: str) -> float:
    cases = [case_of(kind, TUNING_SEED + n) for kind in ALL_KINDS for n in range(count)]
    return fmean(score(case, deeprest.denoise(case.samples)) for case in cases)


def _stacks(count: int, name: str) -> float:
    """Still scenes, moving cameras, and a small part of the brain, whole and thinned."""
    (brain,) = load("stacks/brain.tif").values()
    stacks = [brain[44:60, 40:168, 26:154], brain[::4, 40:168, 26:154]]
    for seed, image in enumerate(_kodak()[: count // 2]):
        stacks += [np.array([image[:128, :128]] * 8), moving_camera(image, 10, 128, seed)]
    preset: PresetName = next((x for x in PRESETS if x in name.lower()), "balanced")
    return fmean(
        psnr(deeprest.denoise(add_noise(truth, 25, seed), sigma=25, preset=preset), truth)
        for seed, truth in enumerate(stacks)
    )


def _series(count: int, _name: str) -> float:
    def scores(seed: int) -> list[float]:
        (cube, bands), directions = series_cases.jasper(seed=seed), series_cases.Diffusion(20, seed)
        cells = series_cases.read("calcium_mean.tif")
        film = np.random.default_rng(seed).poisson(cells).astype(np.float32)
        pairs = {"CYX": (cube, bands), "TZYX": (directions.noisy, directions.truth)}
        return [
            deeprest.psnr(deeprest.denoise(noisy, axes=axes), truth, truth.max())
            for axes, (noisy, truth) in (pairs | {"TYX": (film, cells)}).items()
        ]

    return fmean(x for seed in range(-(-count // 6)) for x in scores(seed))


def _restoration(count: int, _name: str) -> float:
    def both(seed: int, truth: Array) -> list[float]:
        psf = list(kernels().values())[seed % len(kernels())]
        blurred, inner = blur(truth, psf, 2.55, seed, wrap=False)
        holes = np.random.default_rng(seed).random(truth.shape) < 0.8
        return [
            psnr(deeprest.deblur(blurred, psf), inner),
            psnr(deeprest.inpaint(truth, holes), truth),
        ]

    return fmean(x for seed, truth in enumerate(_kodak()[:count]) for x in both(seed, truth))


def _compact(count: int, _name: str) -> float:
    codes = (deeprest.encode(x, form="compact", target_psnr=35) for x in _kodak()[:count])
    return fmean(len(each.to_bytes()) for each in codes)


# What each suite reports, and how it is scored, given a number of images and the constant's name.
SUITES: dict[str, tuple[str, Callable[[int, str], float]]] = {
    "white": ("dB", _white),
    "wide-filters": ("dB", lambda n, _: _on_white_noise(n, preset="fast", filter_size=2, keep=16)),
    "real": ("dB", _real),
    "simulated": ("dB", _simulated),
    "stacks": ("dB", _stacks),
    "series": ("dB", _series),
    "restoration": ("dB", _restoration),
    "compact": ("bytes", _compact),
}


def tuned_constants() -> Iterator[tuple[str, ModuleType, str]]:
    """The suite, the module and the name of each."""
    for path in sorted((ROOT / "deeprest").rglob("*.py")):
        for suite, block in _BLOCK.findall(path.read_text()):
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            for node in ast.walk(ast.parse(block)):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    yield suite, module, node.id


def _variants(value: Any, factor: float, name: str) -> Iterator[tuple[str, Any, Any]]:
    """For each number in a value: its name, its new value, and the whole with that one changed."""
    if is_dataclass(value) and not isinstance(value, type):
        for field in (each.name for each in fields(value)):
            for *found, whole in _variants(getattr(value, field), factor, f"{name}.{field}"):
                yield found[0], found[1], replace(value, **{field: whole})
    elif isinstance(value, tuple):
        for index, part in enumerate(value):
            for *found, whole in _variants(part, factor, f"{name}[{index}]"):
                yield found[0], found[1], (*value[:index], whole, *value[index + 1 :])
    elif not isinstance(value, str | bool | None):
        multiple = _MULTIPLES.get(name.rpartition(".")[2], 1)
        new = (
            round(value * factor / multiple) * multiple
            if isinstance(value, int)
            else value * factor
        )
        if new != value and not (name.endswith("side") and new > _LARGEST_SIDE):
            yield name, new, new


def _holders(name: str, value: Any) -> Iterator[tuple[dict[str, Any], str]]:
    """Every place that has this very value: modules that imported it, and the table of presets."""
    modules = (vars(x) for key, x in list(sys.modules.items()) if key.startswith("deeprest."))
    yield from ((names, name) for names in modules if names.get(name) is value)
    yield from ((PRESETS, key) for key, preset in PRESETS.items() if preset is value)  # type: ignore[misc]


def sweep(suite: str, text: str, count: int) -> Iterator[list[object]]:
    scoring = SUITES[suite][1]
    for own, module, constant in tuned_constants():
        value, label = (
            getattr(module, constant),
            f"{module.__name__.removeprefix('deeprest.')}.{constant}",
        )
        variants = [
            x for factor in _FACTORS for x in _variants(value, factor, label) if text in x[0]
        ]
        if own != suite or not variants:
            continue
        present = scoring(count, constant)
        for name, number, whole in sorted(variants, key=lambda each: each[0]):
            with ExitStack() as changes:
                for holder, key in list(_holders(constant, value)):
                    changes.enter_context(patch.dict(holder, {key: whole}))
                try:
                    yield [name, f"{number:.4g}", f"{scoring(count, constant) - present:+.3f}"]
                except deeprest.DeepRestError:
                    yield [name, f"{number:.4g}", "not allowed"]


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--quick"]
    if not words or words[0] not in SUITES:
        sys.exit(f"{__doc__}\nSuites: {', '.join(SUITES)}")
    rows = sweep(words[0], "".join(words[1:]), 2 if "--quick" in sys.argv else 12)
    print_table(["constant", "at", f"change in {SUITES[words[0]][0]}"], rows)
