"""Real and simulated noise with nothing given but the image.

--plot redraws the docs' figure, and --no-peer leaves out BM3D, which takes most of the time.
"""

import io
import sys
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks.common import add_noise, load, load_pairs, print_table, psnr
from benchmarks.figures import draw_real_noise
from benchmarks.peers import BM3D, Denoiser, installed_peers
from benchmarks.serving import Service, serving, side_by_side
from deeprest._runtime.arrays import Array

Pairs = list[tuple[Array, Array]]

_SIGMAS = (3, 4, 5, 7, 9, 12, 15, 19, 24, 30, 38, 48, 60, 75, 95, 120)


def _saved(image: Array, kind: str) -> bytes:
    file = io.BytesIO()
    Image.fromarray(image).save(file, kind, quality=95)
    return file.getvalue()


def real_sets() -> dict[str, Pairs]:
    camera = load_pairs("camera")
    jpegs = [(deeprest.read_image(_saved(noisy, "jpeg")).pixels, mean) for noisy, mean in camera]
    return {
        "FMD": load_pairs("microscopy"),
        "CC15": camera,
        "CC15 as quality-95 JPEG": jpegs,
        "SIDD": load_pairs("phone"),
        "PolyU": load_pairs("camera_jpeg"),
    }


def _middle(image: Array, side: int = 192) -> Array:
    """BM3D's σ is chosen on the middle of each image, since a sweep on whole ones takes hours."""
    top, left = ((size - side) // 2 for size in image.shape[:2])
    return image[top : top + side, left : left + side]


def at_best_sigma(denoiser: Denoiser, pairs: Pairs) -> str:
    @cache
    def on_middles(index: int) -> float:
        sigma = _SIGMAS[index]
        return float(np.mean([psnr(denoiser(_middle(y), sigma), _middle(x)) for y, x in pairs]))

    best = _SIGMAS.index(19)
    for step in (1, -1):
        while 0 <= best + step < len(_SIGMAS) and on_middles(best + step) > on_middles(best):
            best += step
    whole = np.mean([psnr(denoiser(noisy, _SIGMAS[best]), mean) for noisy, mean in pairs])
    return f"{whole:.2f} (σ = {_SIGMAS[best]})"


def _real_row(service: Service, pairs: Pairs) -> list[object]:
    figures = []
    for noisy, mean in pairs:
        clean = deeprest.read_image(service.denoise(_saved(noisy, "png"))).pixels
        if clean.dtype != noisy.dtype:
            sys.exit("The sample type changed.")
        before, after = (deeprest.psnr(x, mean, np.iinfo(mean.dtype).max) for x in (noisy, clean))
        figures.append((before, after, after - before, abs(clean.mean() / noisy.mean() - 1)))
    befores, afters, gains, shifts = np.transpose(figures)
    return [befores.mean(), afters.mean(), gains.min(), f"{shifts.max():.2%}"]


def real_noise(bm3d: Denoiser | None) -> None:
    def rows(service: Service) -> Iterator[list[object]]:
        for name, pairs in real_sets().items():
            yield [name, *_real_row(service, pairs), at_best_sigma(bm3d, pairs) if bm3d else "-"]
        yield ["bacteria, 16 bits", *_real_row(service, load_pairs("microscopy/16bit")), "-"]

    with serving() as service:
        header = ["dB", "input", "result", "least gain", "largest change of mean", "BM3D"]
        print_table(header, rows(service))


def white_noise(images: list[Array]) -> None:
    def row(sigma: int) -> list[object]:
        figures = []
        for seed, image in enumerate(images):
            denoise = partial(deeprest.denoise, add_noise(image, sigma, seed))
            figures.append([psnr(denoise(sigma=given), image) for given in (sigma, None)])
        given, measured = np.transpose(figures)
        return [sigma, given.mean(), measured.mean(), (given - measured).max()]

    print_table(["Set12, σ", "σ given", "measured", "largest loss"], map(row, (10, 25, 50)))


def simulated_noise(images: list[Array]) -> None:
    rng = np.random.default_rng(0)

    def summary(ratios: list[float]) -> str:
        return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"

    def photons(gain: float, read_variance: float) -> list[object]:
        sigmas, gains = [], []
        for image in images:
            noisy = rng.normal(gain * rng.poisson(image / gain), read_variance**0.5)
            found = deeprest.estimate_noise(noisy)
            sigmas.append(found.sigma / np.std(noisy - image))
            gains.append((found.channels[0].gain or 0) / gain)
        name = f"variance = {gain:g} × intensity + {read_variance:g}"
        return [name, summary(sigmas), f"gain {summary(gains)}"]

    def blurred(width: float, sigma: float) -> list[object]:
        sigmas, correlations = [], []
        for image in images:
            noise = gaussian_filter(rng.normal(size=image.shape), width)
            noise /= noise.std()
            found = deeprest.estimate_noise(image + sigma * noise)
            sigmas.append(found.sigma / sigma)
            correlations.append(found.correlation[0] / np.mean(noise[1:] * noise[:-1]))
        name = f"σ = {sigma:g}, blurred by {width:g} px"
        return [name, summary(sigmas), f"correlation {summary(correlations)}"]

    rows = [photons(*each) for each in ((1, 9), (4, 25), (40, 0))]
    rows += [blurred(*each) for each in ((0.6, 15), (1, 15), (1.5, 25))]
    print_table(["Set12: fitted over true, median (range)", "σ", "and"], rows)


def cost() -> None:
    def row(name: str, noisy: Array) -> list[object]:
        given = partial(deeprest.denoise, noisy, sigma=deeprest.estimate_noise(noisy).sigma)
        others = (partial(each, noisy) for each in (deeprest.denoise, deeprest.estimate_noise))
        with_sigma, without, measuring = side_by_side(7, given, *others)
        return [name, with_sigma, without, without / with_sigma, f"{measuring / without:.0%}"]

    images = {name: pairs[0][0] for name, pairs in list(real_sets().items())[:2]}
    images["white noise"] = add_noise(load("grey/set12/10.png")["10"], 25, 0)
    rows = (row(*each) for each in images.items())
    print_table(["`balanced`, 512×512", "σ given, s", "measured, s", "ratio", "measuring"], rows)


def main() -> None:
    grey = list(load("grey/set12/*.png").values())
    real_noise(None if "--no-peer" in sys.argv else installed_peers().get(BM3D))
    white_noise(grey)
    simulated_noise(grey)
    cost()
    if "--plot" in sys.argv:
        draw_real_noise()


if __name__ == "__main__":
    main()
