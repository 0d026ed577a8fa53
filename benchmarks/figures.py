"""The docs' figures on denoising. The pictures are scikit-image's CC0 samples."""

import importlib
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import FIGURES, add_noise, psnr
from benchmarks.peers import BM3D, installed_peers
from benchmarks.quality import MAIN_CASE, PRESETS, ours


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
            shown = np.clip(image[crop], 0, 255).astype(np.uint8)
            axes.imshow(shown, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
            title = name if image is truth else f"{name}, {psnr(image, truth):.2f} dB"
            axes.set_title(title, fontsize=10)
            axes.set_axis_off()
    figure.savefig(FIGURES / "crops.jpg", dpi=100, pil_kwargs={"quality": 95, "subsampling": 0})
