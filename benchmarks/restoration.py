"""Deblurring and inpainting through HTTP, beside their peers.

python -m benchmarks.restoration [deblurring] [inpainting] [volumes]
"""

import importlib
import importlib.util
import io
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import ndimage, signal

import deeprest
from benchmarks.blurs import blur, cell, gaussian, kernels, photographed
from benchmarks.common import chosen_parts, load, print_table, psnr
from benchmarks.serving import Service, npy, serving
from deeprest._runtime.arrays import Array

_NOISE = 2.55
_skimage: Any = importlib.import_module("skimage.restoration")


def _post(service: Service, route: str, **arrays: Array) -> tuple[Array, float]:
    """The result with no settings, and the seconds that it took."""
    files, started = {name: npy(x) for name, x in arrays.items()}, time.perf_counter()
    reply = service.http.post(f"/v1/{route}", files=files).raise_for_status()
    return np.load(io.BytesIO(reply.content)), time.perf_counter() - started


def _richardson_lucy(blurred: Array, psf: Array) -> Iterator[Array]:
    """Every iterate of scikit-image's method, on an image that is mirrored to spare its edges."""
    room = [(n, n) for n in psf.shape]
    padded = np.pad(blurred.clip(0), room, "symmetric").astype(np.float32)
    convolve, psf = partial(signal.fftconvolve, mode="same"), psf.astype(np.float32)
    estimate = np.full_like(padded, padded.mean())
    while True:
        estimate *= convolve(padded / (convolve(estimate, psf).clip(0) + 1e-6), np.flip(psf)).clip(
            0
        )
        yield estimate[tuple(slice(n, -n) for n in psf.shape)]


def _best(score: Callable[[Array], float], results: Iterable[Array]) -> float:
    """The score at its peak: it rises, and then falls."""
    best = -np.inf
    for result in results:
        if (own := score(result)) < best - 0.05:
            break
        best = max(best, own)
    return float(best)


def _bm3d(blurred: Array, psf: Array, truth: Array) -> float:
    if not importlib.util.find_spec("bm3d"):
        return np.nan
    vars(np).setdefault("trapz", np.trapezoid)
    result = importlib.import_module("bm3d").bm3d_deblurring(
        blurred[..., None] / 255, _NOISE / 255, psf
    )
    return psnr(255 * result.reshape(truth.shape), truth)


def _deblurred(service: Service, truth: Array, psf: Array, seed: int) -> list[float]:
    wrapped, (cropped, inner) = (
        blur(truth, psf, _NOISE, seed, True)[0],
        blur(truth, psf, _NOISE, seed, False),
    )
    ours, taken = _post(service, "deblur", image=wrapped, psf=psf)
    score, balances = partial(psnr, truth=truth), np.geomspace(1e-4, 1, 25)
    wiener = max(score(_skimage.wiener(wrapped, psf, x, clip=False)) for x in balances)
    # Both kinds of edge are scored on the same pixels.
    middle = tuple(slice(k // 2, -(k // 2)) for k in psf.shape)
    edges = psnr(_post(service, "deblur", image=cropped, psf=psf)[0], inner) - psnr(
        ours[middle], inner
    )
    lucy = _best(score, islice(_richardson_lucy(wrapped, psf), 200))
    cost = taken / _post(service, "denoise", image=wrapped)[1]
    return [score(wrapped), score(ours), _bm3d(wrapped, psf, truth), wiener, lucy, edges, cost]


def deblurring(service: Service) -> None:
    """Each picture of Set12 gets one of the shakes in turn, and every other the Gaussian too."""
    images, (*shakes, smooth) = list(load("grey/set12/*.png").values()), kernels().values()
    sets = {
        "camera shakes": [(x, shakes[n % len(shakes)]) for n, x in enumerate(images)],
        "Gaussian, 1.6 px": [(x, smooth) for x in images[::2]],
    }
    rows = (
        [name, *np.mean([_deblurred(service, *case, n) for n, case in enumerate(cases)], axis=0)]
        for name, cases in sets.items()
    )
    peers = "BM3D", "Wiener", "Richardson-Lucy"
    print_table(
        ["dB", "input", "`deblur`", *peers, "change if edges do not wrap", "time ratio"], rows
    )


def inpainting(service: Service) -> None:
    def figures(seed: int, truth: Array, share: float) -> list[float]:
        holes = np.random.default_rng(seed).random(truth.shape) < share
        ours, taken = _post(service, "inpaint", image=truth * ~holes, mask=holes)
        theirs = 255 * _skimage.inpaint_biharmonic(truth * ~holes / 255, holes)
        return [
            psnr(ours, truth),
            psnr(theirs, truth),
            taken / _post(service, "denoise", image=truth)[1],
        ]

    images = list(load("grey/set12/*.png").values())
    rows = (
        [f"{share:.0%} missing", *np.mean([figures(*each, share) for each in enumerate(images)], 0)]
        for share in (0.8, 0.5)
    )
    print_table(["dB", "`inpaint`", "biharmonic", "time ratio"], rows)


def volumes(service: Service) -> None:
    def row(photons: int, seed: int) -> list[object]:
        psf = gaussian(2.5, 1.5, 1.5)
        counts, truth = photographed(photons * cell((50, 138, 138), seed), psf, seed)
        score = partial(deeprest.psnr, reference=truth, peak=float(truth.max()))
        ours, taken = _post(service, "deblur", image=counts, psf=psf)
        lucy = _best(score, islice(_richardson_lucy(counts, psf), 500))
        cost = taken / _post(service, "denoise", image=counts)[1]
        return [photons, score(counts), score(ours), lucy, cost]

    header = ["photons at the peak", "input", "`deblur`", "Richardson-Lucy", "time ratio"]
    print_table(header, map(row, (100, 1000), (100, 101)))


if __name__ == "__main__":
    with serving(workers=1) as running:
        _post(running, "denoise", image=ndimage.zoom(np.eye(8), 8))
        for part in chosen_parts(deblurring, inpainting, volumes):
            part(running)
