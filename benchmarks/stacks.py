"""Volumes and films, with neighbours helping each other and plane by plane.

python -m benchmarks.stacks [quality] [peers] [keeping]
"""

import io
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import tifffile

import deeprest
from benchmarks.common import add_noise, chosen_parts, load, print_table, psnr
from benchmarks.films import follow_spots, moving_camera
from benchmarks.peers import BM4D, OPENCV_FILM, installed_stack_peers
from benchmarks.serving import Service, serving
from deeprest._runtime.arrays import Array

Scoring = Callable[[Array], float]


def _stack(name: str) -> Array:
    (pixels,) = load(f"{name}.tif").values()
    return pixels


def _as_tiff(stack: Array) -> bytes:
    tifffile.imwrite(
        file := io.BytesIO(), stack, photometric="rgb" if stack.ndim > 3 else "minisblack"
    )
    return file.getvalue()


def _simulated() -> Iterator[tuple[str, Array, float]]:
    """The name, the truth and the noise to add."""
    yield "brain", _stack("stacks/brain"), 23
    yield "tennis", _stack("stacks/tennis"), 30
    yield "motorbike", _stack("stacks/motorbike"), 30
    photographs = list(load("colour/*.png").values())[::3]
    films = [moving_camera(x[:, :, 1], 12, 192, seed) for seed, x in enumerate(photographs)]
    yield "four Kodak crops, filmed with a moving camera", np.concatenate(films), 30


def _cases() -> Iterator[tuple[str, Array, dict[str, Any], Scoring]]:
    for name, truth, sigma in _simulated():
        noisy = add_noise(truth, sigma, 0)
        yield f"{name}, σ = {sigma}", noisy, {"sigma": sigma}, partial(psnr, truth=truth)

    first, second = np.split(_stack("stacks/tirf_repeats"), 2)
    # The other ten exposures' mean still has a tenth of the noise, which is no part of the error.
    mean, doubt = second.mean(axis=0), second.var(axis=0, ddof=1).mean() / len(second)

    def against_mean(result: Array) -> float:
        return float(10 * np.log10(255**2 / (np.mean((result - mean) ** 2) - doubt)))

    yield "ten exposures of a cell", first, {}, against_mean
    noisy, truth = (_stack(f"failing/interleaved_{each}") for each in ("real", "mean"))
    yield "two detectors in turn", noisy, {}, lambda x: deeprest.psnr(x, truth, np.ptp(truth))


def _through_http(service: Service, noisy: Array, **fields: Any) -> tuple[Array, float]:
    file, started = _as_tiff(noisy), time.perf_counter()
    result = service.denoise(file, **fields)
    return deeprest.read_image(result).pixels, time.perf_counter() - started


def quality() -> None:
    def rows(service: Service) -> Iterator[list[object]]:
        for name, noisy, fields, score in _cases():
            run = partial(_through_http, service, noisy, **fields)
            (alone, usual), (helped, taken) = run(across="none"), run()
            others = (score(run(preset=preset)[0]) for preset in ("fast", "best"))
            gain = f"{score(helped) - score(alone):+.2f}"
            yield [name, score(alone), score(helped), gain, taken / usual, *others]

    with serving(workers=1) as service:
        _through_http(service, _stack("stacks/tirf_repeats"))
        header = ["dB", "plane by plane", "`balanced`", "gain", "time ratio", "`fast`", "`best`"]
        print_table(header, rows(service))


def peers() -> None:
    def rows(service: Service) -> Iterator[list[object]]:
        found = installed_stack_peers()
        for name, truth, sigma in _simulated():
            noisy, peer = add_noise(truth, sigma, 0), BM4D if name == "brain" else OPENCV_FILM
            if peer in found:
                ours, taken = _through_http(service, noisy, sigma=sigma)
                started = time.perf_counter()
                theirs = psnr(found[peer](noisy, sigma), truth)
                spent = time.perf_counter() - started
                yield [name, psnr(ours, truth), taken, peer, theirs, spent, spent / taken]

    with serving(workers=1) as service:
        _through_http(service, _stack("stacks/tirf_repeats"))
        header = ["stack", "dB", "seconds", "peer", "its dB", "its seconds", "ratio"]
        print_table(header, rows(service))


def keeping() -> None:
    """What becomes of spots five deviations high that last one frame, and of each frame's mean."""
    (boat,) = load("grey/set12/10.png").values()
    cell = _stack("stacks/tirf_repeats")[:11]
    scenes = {
        "a still photograph, σ = 15": (add_noise(np.array([boat[:256, 128:384]] * 11), 15, 0), 15),
        "a moving camera, σ = 15": (add_noise(moving_camera(boat, 11, 256, 0), 15, 0), 15),
        "exposures of a cell": (cell, float(np.sqrt(cell.var(axis=0, ddof=1).mean()))),
    }

    def rows() -> Iterator[list[object]]:
        for name, (noisy, sigma) in scenes.items():
            # Bleaching by a third, and flicker of 5%.
            gains = np.linspace(1, 0.67, 11) * np.random.default_rng(0).normal(1, 0.05, 11)
            fading = (noisy * gains[:, None, None]).astype(np.float32)
            moved = np.abs(deeprest.denoise(fading).mean((1, 2)) / fading.mean((1, 2)) - 1).max()
            for radius in (1.0, 1.5, 2.5):
                alone, helped = (
                    follow_spots(partial(deeprest.denoise, across=x), noisy, 5 * sigma, radius)
                    for x in ("none", "auto")
                )
                shares = (f"{share:z.0%}" for share in (alone.kept, *helped))
                yield [name, f"{radius:g}", *shares, f"{moved:.3%}"]

    header = ["scene", "spot's σ, px", "kept plane by plane", "kept", "leaked", "change of mean"]
    print_table(header, rows())


if __name__ == "__main__":
    for part in chosen_parts(quality, peers, keeping):
        part()
