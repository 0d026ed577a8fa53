"""Compare this checkout with another commit: whether its results are the same, and its speed.

    python -m benchmarks.against REVISION [pixels|decibels|speed]

Run it before and after a change that is meant to alter no result. Each side runs in a process of
its own, and the two take turns, so that both meet the same load on the machine.
"""

import hashlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy import ndimage

import deeprest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DEEPREST_TEST_DATA", ROOT.parent / "shared" / "data"))
_FILES = (
    *("camera/d800_iso3200_2_real.png", "microscopy/Confocal_FISH_real.png"),
    *("microscopy/WideField_BPAE_G_real.png", "microscopy/16bit/bacteria_real.png"),
    *("camera_jpeg/Canon80D_8_8_800_GO_11_real.jpg", "stacks/tirf_repeats.tif"),
    *(f"failing/{x}_real.tif" for x in ("few_photons", "linear_rgb", "stains_rgb", "interleaved")),
    *(f"failing/{x}_real.png" for x in ("web_jpeg", "scan_lines", "thumbnail", "with_caption")),
    *("failing/xy_rgb__cells.tif", "failing/gatan.tif", "formats/pngsuite/basn6a08.png"),
)
_NOT_ENCODED = ("noise", "pass_sigmas")
_ROUNDS = 7


def _noisy(name: str, sigma: float, shape: tuple[int, int] | None = None) -> Any:
    clean = deeprest.read_image(DATA / name).pixels
    if shape:
        clean = np.pad(clean, [(0, n) for n in shape] + [(0, 0)] * (clean.ndim - 2), "wrap")
        clean = clean[: shape[0], : shape[1]]
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def _inputs() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for name in _FILES:
        yield name, deeprest.read_image(DATA / name), {}
    grey = _noisy("grey/set12/01.png", 20, (150, 170))
    colour = _noisy(f"colour/{min(os.listdir(DATA / 'colour'))}", 60, (130, 140))
    holes = np.where(np.indices(grey.shape).sum(axis=0) < 60, np.nan, grey)
    stack = np.stack([grey, grey * 0, grey[::-1], holes])
    film = deeprest.read_image(DATA / "stacks/tirf_repeats.tif").pixels[:10, :128]
    made: dict[str, tuple[Any, dict[str, Any]]] = {
        # Rounding to integers would hide the smallest changes.
        "a film in floats": (film.astype(np.float32), {"strength": 0.9}),
        "a film in white noise": (
            np.stack([grey + 20 * np.roll(grey, n) % 40 for n in range(7)]),
            {"sigma": 12},
        ),
        "given sigma": (grey, {"sigma": 20}),
        "strong colour noise": (colour, {"sigma": 60, "strength": 0.9}),
        "tiny values": (grey.astype(float) * 1e-20, {}),
        "holes": (holes, {}),
        "a wild sample": (np.where(grey == grey.max(), 3e38, grey), {"sigma": 20}),
        "12 bits": ((grey.clip(0, 255) * 16).astype(np.uint16), {"noise": "poisson"}),
        "alpha": (np.dstack([colour, grey[:130, :140] > 40]).clip(0, 255).astype(np.uint8), {}),
        "a stack": (stack, {}),
        "channels": (np.stack([stack, stack * 3]), {"channel_axis": 0}),
        "thin": (grey[:3], {"sigma": 20}),
        "a thin stack": (stack[:, :, :5, None], {"sigma": 20}),
        "constant": (np.full((40, 40), 7), {}),
        "two passes": (grey, {"pass_sigmas": [18, 6]}),
        "two passes on a stack": (stack, {"pass_sigmas": [18, 6], "sigma": 20}),
        "thresholds": (grey, {"thresholds": [60, 50], "stride": 2, "shrinkage": "soft"}),
        "wide filters": (grey, {"filter_size": 2, "keep": 9, "sigma": 20}),
        "a stored model": (colour, {"model": deeprest.learn(grey, iterations=3)}),
    }
    yield from ((name, *each) for name, each in made.items())


def _digest(*parts: Any) -> str:
    return hashlib.sha256(b"".join(bytes(part) for part in parts)).hexdigest()


def _pixels() -> dict[str, str]:
    digests = {}
    for name, image, options in _inputs():
        for preset in ("fast", "balanced", "best", "paper"):
            few: dict[str, Any] = (
                {"iterations": 5} if preset == "paper" and "model" not in options else {}
            )
            result = deeprest.denoise_with_details(image, preset=preset, **options, **few)
            found = f"{result.model.id} {result.sigma!r} {result.noise.description}".encode()
            digests[f"{name}, {preset}"] = _digest(result.image.tobytes(), found)
        shared = {key: x for key, x in options.items() if key in ("sigma", "channel_axis")}
        digests[f"{name}, learned"] = deeprest.learn(image, iterations=2, **shared).id
        if name in _FILES[-3:] or name not in _FILES:
            own = {key: value for key, value in options.items() if key not in _NOT_ENCODED}
            for form in (own, {"form": "compact", "target_psnr": 30, **shared}):
                codes = deeprest.encode(image, **form)
                digests[f"{name}, {codes.header.form} codes"] = _digest(
                    codes.to_bytes(), deeprest.decode(codes).tobytes()
                )
    return digests


def _decibels() -> dict[str, float]:
    """Inpainting, deblurring and mosaics, in one tile and in several."""
    # They come from this checkout, whichever library is under test.
    sys.path.append(str(ROOT))
    blurs, mosaics = (importlib.import_module(f"benchmarks.{x}") for x in ("blurs", "mosaics"))
    scores, random = dict[str, float](), np.random.default_rng(0)
    shake = next(iter(blurs.kernels().values()))
    photograph = f"colour/{min(os.listdir(DATA / 'colour'))}"
    for name, truth, preset in (
        ("grey", _noisy("grey/set12/01.png", 0), "balanced"),
        ("colour", _noisy(photograph, 0, (256, 256)), "balanced"),
        ("large", _noisy("grey/set12/10.png", 0, (1100, 1700)), "fast"),
    ):
        options: dict[str, Any] = {"preset": preset}
        scattered = random.random(truth.shape[:2]) < 0.7
        scratches = (np.indices(truth.shape[:2]) % 50 < 3).any(axis=0)
        noisy = truth + random.normal(0, 20, truth.shape)
        psf = shake.reshape(*shake.shape, *[1] * (truth.ndim - 2))
        blurred = ndimage.convolve(truth, psf) + random.normal(0, 2.55, truth.shape)
        results = {
            "scattered holes": deeprest.inpaint(truth, scattered, **options),
            "scratches": deeprest.inpaint(truth, scratches, **options),
            "scratches in noise": deeprest.inpaint(noisy, scratches, **options),
            "a shake": deeprest.deblur(blurred, shake, **options),
        }
        scores |= {f"{name}, {x}": deeprest.psnr(y, truth, peak=255) for x, y in results.items()}
    psf = blurs.gaussian(1.5, 1.2, 1.2)
    for shape in (26, 72, 72), (130, 56, 56):
        counts, truth = blurs.photographed(300 * blurs.cell(shape, 1), psf, 0)
        sharp = deeprest.deblur(counts, psf, output_dtype="float32")
        scores[f"a volume of {shape}"] = deeprest.psnr(sharp, truth, peak=300)
    light = mosaics.sensor_light(deeprest.read_image(DATA / photograph).pixels)
    noisy, clean = (
        deeprest.read_image(mosaics.dng(mosaics.exposed(light, mosaics.BAYER, x), mosaics.BAYER))
        for x in (300, 1e8)
    )
    return scores | {"a raw file": deeprest.psnr(deeprest.denoise(noisy), clean.pixels, 65535)}


def _speeds() -> dict[str, float]:
    grey = _noisy("grey/set12/10.png", 25)
    large = _noisy(f"colour/{min(os.listdir(DATA / 'colour'))}", 10, (1500, 2000))
    photons = deeprest.read_image(DATA / "microscopy/Confocal_FISH_real.png")
    cases: dict[str, Callable[[], object]] = {
        "fast, 512×512, sigma given": lambda: deeprest.denoise(grey, sigma=25, preset="fast"),
        "balanced, 512×512, sigma given": lambda: deeprest.denoise(grey, sigma=25),
        "balanced, photon noise": lambda: deeprest.denoise(photons),
        "fast, 3 MP colour": lambda: deeprest.denoise(large, preset="fast"),
        "fast, a stack": lambda: deeprest.denoise(np.stack([grey] * 8), preset="fast"),
        "fast, two passes": lambda: deeprest.denoise(grey, preset="fast", pass_sigmas=[22, 8]),
    }
    deeprest.warm_up()
    times: dict[str, float] = {}
    for name, work in [*cases.items()] * 2:
        started = time.perf_counter()
        work()
        times[name] = time.perf_counter() - started
    return times


def _run(root: Path, what: str) -> Any:
    """Run this very file against the package under `root`."""
    command = [sys.executable, "-P", __file__, "--child", what]
    environment = os.environ | {"PYTHONPATH": str(root)}
    return json.loads(
        subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def main(revision: str, *parts: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "deeprest"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        roots = Path(folder), ROOT
        if "pixels" in parts or not parts:
            theirs, ours = (_run(root, "pixels") for root in roots)
            changed = [name for name in theirs if theirs[name] != ours[name]]
            print(
                f"{len(theirs) - len(changed)} of {len(theirs)} results are the same.",
                *changed,
                sep="\n",
            )
        if "decibels" in parts or not parts:
            theirs, ours = (_run(root, "decibels") for root in roots)
            for name in theirs:
                print(f"{name}: {ours[name]:.3f} dB, a change of {ours[name] - theirs[name]:+.3f}")
        if "speed" in parts or not parts:
            rounds = [[_run(root, "speed") for root in roots] for _ in range(_ROUNDS)]
            for name in rounds[0][0]:
                ratio = median(ours[name] / theirs[name] for theirs, ours in rounds)
                print(f"{name}: {ratio:.3f} times as long as {revision}")


if __name__ == "__main__":
    if sys.argv[1] == "--child":
        print(
            json.dumps({"pixels": _pixels, "decibels": _decibels, "speed": _speeds}[sys.argv[2]]())
        )
    else:
        main(*sys.argv[1:])
