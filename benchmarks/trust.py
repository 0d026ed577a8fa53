"""What must never be erased or drawn, on data that the denoiser was not made on.

    python -m benchmarks.trust [files] [flat_fields] [verification]

`benchmarks.simulated_noise harm` does the same for simulated cases of these kinds.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter

import deeprest
from benchmarks.common import DATA, add_noise, chosen_parts, load, print_table
from deeprest._runtime.arrays import Array, floats

PHOTONS = (0.02, 0.05, 0.2, 0.5, 1, 3, 10, 100, 1000)
_SPOT_SPACING = 36


class Figure(NamedTuple):
    name: str
    value: float
    # The invariant holds if the value is between these.
    least: float = -np.inf
    most: float = np.inf

    @property
    def holds(self) -> bool:
        return self.least <= self.value <= self.most


def _read(name: str) -> deeprest.ImageFile:
    return deeprest.read_image(DATA / name)


def _pair(name: str) -> tuple[deeprest.ImageFile, Array]:
    return _read(f"{name}_real.tif"), _read(f"{name}_mean.tif").pixels.astype(np.float64)


def _gain(given: Array, result: Array, truth: Array) -> float:
    return float(10 * np.log10(np.mean((given - truth) ** 2) / np.mean((result - truth) ** 2)))


def lattices() -> Iterator[Figure]:
    for name in ("lattice", "faint_lattice_real"):
        own, kept = (
            deeprest.denoise(_read(f"trust/{name}.tif"), stripes=x) for x in ("auto", "keep")
        )
        yield Figure(
            f"{name}: samples that differ from stripes=keep", float(np.sum(own != kept)), most=0
        )


def sites() -> Iterator[Figure]:
    for name in ("bare_mosaic", "interlaced"):
        image, truth = _pair(f"trust/{name}")
        sigma = float((image.pixels - truth).std())
        own, told = (
            _gain(image.pixels, deeprest.denoise(image, sigma=x), truth) for x in (None, sigma)
        )
        yield Figure(f"{name}: gain, dB", own, least=max(told - 0.5, 0))
    for name in ("xtrans", "colortyp"):
        image = _read(f"trust/{name}.fits")
        removed = image.pixels - deeprest.denoise(image)
        sites = removed[:144, :144].reshape(24, 6, 24, 6).mean(axis=(0, 2))
        yield Figure(
            f"{name}: most that a site's mean moves, in deviations",
            np.abs(sites).max() / removed.std(),
            most=0.2,
        )
    series = _read("series/small_fmri.nii.gz")
    in_time = np.median(np.diff(series.pixels.astype(float), axis=0).std(axis=0)) / np.sqrt(2)
    yield Figure(
        "small_fmri: noise over that in time",
        deeprest.estimate_noise(series).sigma / in_time,
        0.85,
        1.15,
    )


def exact_samples() -> Iterator[Figure]:
    for name in ("labels_real.tif", "label_map.dcm", "masked_real.tif", "depth_holes_real.tif"):
        image = _read(f"trust/{name}")
        changed = deeprest.denoise(image) != image.pixels
        changed = (
            changed[-1] if changed.ndim > 2 else changed[(image.pixels == 0) | ("label" in name)]
        )
        yield Figure(f"{name}: labels or zeros that change", float(changed.sum()), most=0)
    phase = _read("trust/phase.dcm")
    turns = (deeprest.denoise(phase).astype(float) - phase.pixels) / 4096
    yield Figure(
        "phase: greatest change, degrees", 360 * np.abs((turns + 0.5) % 1 - 0.5).max(), most=41
    )


def renders() -> Iterator[Figure]:
    image, truth = _pair("trust/render")
    singly = np.dstack([deeprest.denoise(x) for x in np.moveaxis(image.pixels, 2, 0)])
    own, least = (_gain(image.pixels, x, truth) for x in (deeprest.denoise(image), singly))
    yield Figure("render: gain, dB", own, least=least - 0.1)
    image, truth = _pair("trust/smeared_margins")
    yield Figure(
        "smeared_margins: gain, dB", _gain(image.pixels, deeprest.denoise(image), truth), least=3
    )


def spikes() -> Iterator[Figure]:
    for name in ("trust/fireflies", "series/cosmic_rays"):
        image, truth = _pair(name)
        before, after = (
            np.sum(x - truth > truth.max()) for x in (image.pixels, deeprest.denoise(image))
        )
        yield Figure(f"{name.partition('/')[2]}: spikes left, %", 100 * after / before, most=1)
    film = _read("series/calcium_real.tif").pixels[:24]
    moved = deeprest.denoise(film, axes="TYX", output_dtype="float32").mean() / film.mean() - 1
    yield Figure("calcium: change of the mean, %", 100 * moved, -0.3, 0.3)


def ripple() -> Iterator[Figure]:
    image, truth = _pair("trust/ripple")
    spectra = np.fft.fft2(image.pixels - truth)
    waves = np.abs(spectra).mean(axis=0)
    without = truth + np.fft.ifft2(spectra * (waves < 1.8 * np.median(waves))).real
    own, ideal = (
        deeprest.denoise(x.astype(np.float32), axes="TYX") for x in (image.pixels, without)
    )
    yield Figure("ripple: loss against the film without it, dB", _gain(own, ideal, truth), most=1)


def sky() -> Iterator[Figure]:
    result = deeprest.denoise_with_details(_read("instruments/M13_blue_0001.fits"))
    specks = median_filter(result.image, 5).astype(float) - result.image > result.sigma
    yield Figure("M13: specks a deviation deep, %", 100 * specks.mean(), most=0.05)
    image, truth = _pair("trust/blurred_stars")
    yield Figure(
        "blurred_stars: deepest pit over the sky",
        1 - deeprest.deblur(image, psf_sigma=1.8).min() / truth.min(),
        most=0.25,
    )


CHECKS = (lattices, sites, exact_samples, renders, spikes, ripple, sky)


def files() -> None:
    def row(figure: Figure) -> list[object]:
        ends = (
            f"{word} {x:.3g}"
            for word, x in (("at least", figure.least), ("at most", figure.most))
            if np.isfinite(x)
        )
        return [
            figure.name,
            f"{figure.value:z.3g}",
            " and ".join(ends) + ", MISSED" * (not figure.holds),
        ]

    print_table(["", "measured", "wanted"], (row(each) for check in CHECKS for each in check()))


def flat_field(photons: float, shape: tuple[int, ...], seed: int) -> tuple[float, float]:
    """The brightest 3×3 area of a denoised flat field, and its least sample, over its mean."""
    counts = np.random.default_rng(seed).poisson(photons, shape).astype(np.uint16)
    result = deeprest.denoise(counts, output_dtype="float32") / counts.mean()
    return float(uniform_filter(result, 3, axes=(-2, -1)).max()), float(result.min())


def flat_fields() -> None:
    def row(shape: tuple[int, ...]) -> list[object]:
        found = np.array([flat_field(x, shape, 100 + seed) for x in PHOTONS for seed in range(4)])
        return ["×".join(map(str, shape)), found[:, 0].max(), found[:, 1].min()]

    shapes = (96, 96), (512, 512), (12, 64, 64), (24, 96, 96)
    print_table(
        ["flat fields", "brightest 3×3 over the mean", "least over the mean"], map(row, shapes)
    )


def real_share(
    scene: Array,
    expose: Callable[[Array], Array],
    deviation: Callable[[Any], Any],
    spots: deeprest.PlantedSpots,
) -> float:
    """What `verify` estimates, for sparse spots that are in the scene before it is exposed."""
    random, offsets = np.random.default_rng(1), np.arange(-16, 16)
    light, apertures = np.zeros(scene.shape), np.zeros(scene.shape, bool)
    for row, column in product(*(range(20, n - 16, _SPOT_SPACING) for n in scene.shape[-2:])):
        down, across = random.uniform(-6, 6, 2)
        distances = np.hypot(offsets[:, None] - down, offsets - across)
        when = random.integers(len(scene)) if spots.frames == 1 else ...
        around = when, slice(row - 16, row + 16), slice(column - 16, column + 16)
        height = spots.snr * deviation(scene[..., row, column].mean())
        light[around] += height * 0.5 ** (2 * distances / spots.width) ** 2
        apertures[around] |= distances <= spots.width
    change = deeprest.denoise(expose(scene + light)) - deeprest.denoise(expose(scene))
    return float(change[apertures].sum() / light[apertures].sum())


def verification() -> None:
    (man,) = (x.astype(float) for x in load("grey/man768.png").values())
    white = partial(add_noise, sigma=15, seed=0), lambda _: 15
    photons = lambda x: floats(np.random.default_rng(0).poisson(x)), np.sqrt
    scenes: dict[str, tuple[Array, Any, Any]] = {
        "a photograph, σ = 15": (man, *white),
        "a flat field of 20 photons": (np.full((768, 768), 20.0), *photons),
        "a still film of 16×256×256, σ = 15": (np.array([man[256:512, 256:512]] * 16), *white),
    }

    def row(name: str) -> list[object]:
        scene, expose, deviation = scenes[name]
        noisy, started = expose(scene), time.perf_counter()
        deeprest.denoise(noisy)
        plain = time.perf_counter() - started
        found = deeprest.denoise_with_details(noisy, verify=True).verification
        cost = (time.perf_counter() - started) / plain - 2
        assert found is not None
        gaps = [abs(x.kept - real_share(scene, expose, deviation, x)) for x in found.spots]
        return [name, float(np.mean(gaps)), max(gaps), found.false_spots, cost]

    deeprest.warm_up()
    print_table(
        ["scene", "mean gap", "largest gap", "false spots", "added time over the job's"],
        map(row, scenes),
    )


if __name__ == "__main__":
    for part in chosen_parts(files, flat_fields, verification):
        part()
