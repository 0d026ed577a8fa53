"""Spectra, cells that fire, diffusion, long films, and models that carry their noise.

python -m benchmarks.series [bands] [calcium] [diffusion] [films] [profiles]
"""

import importlib
import importlib.util
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

import deeprest
from benchmarks import series_cases as cases
from benchmarks.common import chosen_parts, load, load_pairs, print_table, psnr
from benchmarks.films import follow_spots
from benchmarks.serving import Service, npy, serving, side_by_side
from deeprest._runtime.arrays import Array


def _over_http(service: Service, image: Array, **fields: Any) -> Array:
    return deeprest.read_image(service.denoise(npy(image), **fields), axes=fields["axes"]).pixels


def _timed(work: Callable[[], Array]) -> tuple[Array, float]:
    work()
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def _best_pca(noisy: Array, truth: Array) -> Array:
    mean = noisy.mean(axis=(1, 2), keepdims=True)
    flat = (noisy - mean).reshape(len(noisy), -1)
    axes = np.linalg.svd(flat, full_matrices=False)[0]
    results = (
        (axes[:, :n] @ (axes[:, :n].T @ flat)).reshape(noisy.shape) + mean for n in range(20)
    )
    return np.asarray(min(results, key=lambda x: float(np.std(x - truth))))


def _along_the_dct(noisy: Array, sigma: float) -> Array:
    maps = fft.dct(noisy, axis=0, norm="ortho")
    clean = deeprest.denoise(maps, sigma=sigma, axes="CYX", across="none")
    return np.asarray(fft.idct(clean, axis=0, norm="ortho"))


def bands() -> None:
    """The noise of the second and third columns was not in view when the method was tuned."""
    uneven = np.random.default_rng(7).uniform(0.01, 0.1, 198)
    shares: list[Array | float] = [0.05, 0.15, uneven]
    pairs = [cases.jasper(share, seed) for seed, share in enumerate(shares)]
    truth = pairs[0][1]
    score = partial(deeprest.psnr, reference=truth, peak=truth.max())

    def rows(service: Service) -> Iterator[list[object]]:
        yield ["input", *(score(noisy) for noisy, _ in pairs), "-"]
        for name, across in ("`across=none`", "none"), ("no settings", "auto"):
            run = partial(_over_http, service, axes="CYX", across=across)
            first, seconds = _timed(partial(run, pairs[0][0]))
            yield [name, score(first), *(score(run(noisy)) for noisy, _ in pairs[1:]), seconds]
        yield ["PCA, at its best rank", *(score(_best_pca(*pair)) for pair in pairs), "-"]
        sigmas = 0.05 * truth.max(), 0.15 * truth.max()
        fixed = (_along_the_dct(x[0], y) for x, y in zip(pairs, sigmas, strict=False))
        yield ["a DCT along the bands, then the 2-D denoiser", *map(score, fixed), "-", "-"]

    with serving(workers=1) as service:
        print_table(["`jasper`, dB", "σ = 5%", "15%", "1 to 10%", "seconds at 5%"], rows(service))
    scenes = {"CYX": (pairs[0][0], 0.05 * truth.max())}
    case = cases.Diffusion()
    scenes["TYX"] = np.concatenate(case.noisy.swapaxes(0, 1), axis=2)[:, 8:56, 8:], case.sigma
    print_table(
        ["a spot in one frame", "spot's σ, px", "kept", "leaked"],
        (
            [
                name,
                f"{radius:g}",
                *(f"{x:z.0%}" for x in follow_spots(run, noisy, 5 * sigma, radius)),
            ]
            for name, (axes, (noisy, sigma)) in zip(
                ("`jasper`", "diffusion"), scenes.items(), strict=True
            )
            for run in [partial(deeprest.denoise, axes=axes)]
            for radius in (1.0, 2.5)
        ),
    )


def calcium() -> None:
    """The mean over four fresh draws of the photons."""
    truth = cases.read("calcium_mean.tif")
    films = [np.random.default_rng(10 + n).poisson(truth).astype(np.float32) for n in range(4)]

    def row(name: str, results: list[Array]) -> list[object]:
        found = np.mean([list(cases.traces(x, truth).values()) for x in results], axis=0)
        kept, _, correlations, errors = (", ".join(f"{x:.2f}" for x in own) for own in found.T)
        error = f"{np.sqrt(np.mean(np.square(results - truth))):.3f}"
        return [name, error, kept, f"{found[2, 1]:z.2f}", correlations, errors]

    with serving(workers=1) as service:
        names = {"neighbours alone (`axes=ZYX`)": "ZYX", "no settings": "TYX"}
        rows = [row(x, [_over_http(service, y, axes=z) for y in films]) for x, z in names.items()]
    header = ["error", "height kept", "a frame early", "trace's correlation", "trace's error"]
    print_table(["calcium", *header], [row("input", films), *rows])


def diffusion() -> None:
    def rows(service: Service, snr: int) -> Iterator[list[object]]:
        case = cases.Diffusion(snr, seed=snr)
        works = {"no settings": partial(_over_http, service, case.noisy, axes="TZYX")}
        if importlib.util.find_spec("dipy"):
            mppca = importlib.import_module("dipy.denoise.localpca").mppca
            works["dipy's MP-PCA"] = partial(lambda x: mppca(x.T, patch_radius=2).T, case.noisy)
        for name, work in works.items():
            result, seconds = _timed(work)
            anisotropies = (f"{case.anisotropy(x):.3f}" for x in (case.truth, result))
            yield [name, snr, *anisotropies, case.error(result) / case.sigma, seconds]

    with serving(workers=1) as service:
        header = ["diffusion", "SNR", "true anisotropy", "found", "error over σ", "seconds"]
        print_table(header, [row for snr in (10, 20, 40) for row in rows(service, snr)])


def films() -> None:
    truth = cases.read("calcium_mean.tif")

    def row(frames: int) -> list[object]:
        film = (
            np.random.default_rng(0).poisson(np.resize(truth, (frames, 64, 64))).astype(np.uint16)
        )
        with serving(workers=1) as service, tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "film.npy"), film)
            with path.open("rb") as file:
                seconds = service.finish(service.submit(file, axes="TYX"))["result"]["seconds"]
            return [frames, service.peak_worker_bytes() >> 20, seconds]

    print_table(["frames of 64×64", "worker's peak, MB", "seconds"], map(row, (1000, 10000)))


def profiles() -> None:
    """Each profile is learned from other pixels or frames than those that it is applied to."""

    def rows() -> Iterator[list[object]]:
        (cell,) = load("stacks/tirf_repeats.tif").values()
        sets = {"an exposure of a cell": (cell[1:10], cell[0], cell[10:].mean(axis=0))}
        for name, folder in ("FMD", "microscopy"), ("CC15", "camera"):
            noisy, truth = load_pairs(folder)[1]
            sets[f"half a picture of {name}"] = noisy[:256], noisy[256:], truth[256:]
        for name, (training, noisy, truth) in sets.items():
            model = deeprest.learn(training, keep_noise=True)
            runs = [partial(deeprest.denoise, model=x) for x in (None, model)]
            measuring, knowing = side_by_side(5, *(partial(run, noisy) for run in runs))
            corners = [np.s_[y : y + 28, x : x + 28] for y in (40, 100, 160) for x in (20, 70)]
            crops = (np.mean([psnr(run(noisy[x]), truth[x]) for x in corners]) for run in runs)
            yield [name, *(psnr(run(noisy), truth) for run in runs), *crops, knowing / measuring]

    header = ["dB", "measured", "profile", "28×28, measured", "28×28, profile", "time ratio"]
    print_table(header, rows())


if __name__ == "__main__":
    for part in chosen_parts(bands, calcium, diffusion, films, profiles):
        part()
