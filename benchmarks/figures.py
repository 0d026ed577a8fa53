"""The docs' figures on denoising. The pictures are scikit-image's CC0 samples."""

import importlib
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks.common import FIGURES, add_noise, psnr
from benchmarks.peers import BM3D, installed_peers
from benchmarks.quality import MAIN_CASE, PRESETS, ours
from deeprest._runtime.arrays import Array

_JPEG = {"quality": 92, "subsampling": 0}


def _show(axes: Axes, image: Array, title: str) -> None:
    shown = np.clip(image, 0, 255).astype(np.uint8)
    axes.imshow(shown, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def plot_quality_against_time(decibels: dict[str, float], seconds: dict[str, float]) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot([seconds[name] for name in PRESETS], [decibels[name] for name in PRESETS], "o-")
    for name in decibels.keys() & seconds.keys():
        point = seconds[name], decibels[name]
        if name not in PRESETS:
            axes.plot(*point, "s", color="grey")
        axes.annotate(name, point, xytext=(7, -11), textcoords="offset points")
    axes.set(xscale="log", xlabel="seconds for 512×512 grey", ylabel=f"dB on {MAIN_CASE}")
    axes.margins(0.12)
    axes.grid(alpha=0.3, which="both")
    figure.savefig(FIGURES / "quality-time.png", dpi=100)


def draw_crops() -> None:
    samples = importlib.import_module("skimage.data")
    pictures = [
        (samples.camera(), np.s_[100:240, 200:340]),
        (samples.coffee(), np.s_[190:330, 290:430]),
    ]
    denoisers = {name: peer for name, peer in installed_peers().items() if name == BM3D}
    denoisers |= {name: partial(ours, preset=name) for name in PRESETS}
    figure = Figure(figsize=(1.9 * (len(denoisers) + 2), 4.3), layout="constrained")
    for row, (truth, crop) in zip(figure.subplots(2, len(denoisers) + 2), pictures, strict=True):
        noisy = add_noise(truth, 25, 0)
        results = {
            "truth": truth,
            "σ = 25": noisy,
            **{k: f(noisy, 25) for k, f in denoisers.items()},
        }
        for axes, (name, image) in zip(row, results.items(), strict=True):
            title = name if image is truth else f"{name}, {psnr(image, truth):.2f} dB"
            _show(axes, image[crop], title)
    figure.savefig(FIGURES / "crops.jpg", dpi=100, pil_kwargs=_JPEG)


def draw_real_noise() -> None:
    """Simulated photon noise and camera noise, denoised with no options."""
    samples, rng = importlib.import_module("skimage.data"), np.random.default_rng(0)
    cell, coffee = samples.cell(), samples.coffee()
    grain = gaussian_filter(rng.normal(size=(*coffee.shape[:2], 1)), (0.8, 0.8, 0))
    blotches = gaussian_filter(rng.normal(size=coffee.shape), (1.8, 1.8, 0))
    camera = coffee + 9 * grain / grain.std() + 5 * blotches / blotches.std()
    cases = [
        (cell, 12.0 * rng.poisson(cell / 12), np.s_[270:480, 320:530]),
        (coffee, camera, np.s_[130:340, 230:440]),
    ]
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for row, (truth, noisy, crop) in zip(figure.subplots(2, 3), cases, strict=True):
        result = deeprest.denoise_with_details(noisy)
        panels = {
            f"sent, {psnr(noisy, truth):.1f} dB": noisy,
            f"returned, {psnr(result.image, truth):.1f} dB": result.image,
            f"removed: {result.noise.kind} noise": 128 + noisy - result.image,
        }
        for axes, (title, image) in zip(row, panels.items(), strict=True):
            _show(axes, image[crop], title)
    figure.savefig(FIGURES / "real-noise.jpg", dpi=90, pil_kwargs=_JPEG)
