"""The size of compact codes beside JPEG, WebP and AVIF at equal PSNR. --plot redraws the figure.

The stored model is learned from the set that is not being measured.
"""

import io
import sys
from typing import Any

import numpy as np
from PIL import Image

import deeprest
from benchmarks.common import FIGURES, load, print_table
from deeprest._runtime.arrays import Array, Doubles

TARGETS = (32, 34, 36, 38)
QUALITIES = (0, 3, 6, 10, 15, 20, 30, 40, 50, 60, 70, 77, 84, 90, 94, 97, 100)
# Each peer gets the best of these settings, for each image and target.
PEERS: dict[str, list[dict[str, Any]]] = {
    "JPEG": [{"optimize": True, "subsampling": each} for each in ("4:4:4", "4:2:0")],
    "WebP": [{"method": 6}],
    "AVIF": [{"speed": 6, "subsampling": "4:4:4"}],
}
STORED, EMBEDDED, FIXED = "compact, stored model", "compact, own model embedded", "compact, DCT"


def peer_sizes(image: Array, name: str, settings: dict[str, Any]) -> Doubles:
    """Bytes at each target, interpolated between qualities; infinite where it is out of reach."""
    points = []
    for quality in QUALITIES:
        file = io.BytesIO()
        Image.fromarray(image).save(file, name, quality=quality, **settings)
        size = file.tell()
        decoded = np.asarray(Image.open(file).convert("L" if image.ndim == 2 else "RGB"))
        points.append((min(deeprest.psnr(decoded, image, 255), 99), np.log(size)))
    reached, sizes = zip(*sorted(points), strict=True)
    return np.asarray(np.exp(np.interp(TARGETS, reached, sizes, right=np.inf)), np.float64)


def measure(images: list[Array], others: list[Array]) -> tuple[dict[str, Doubles], float]:
    """Bits per pixel by codec, as (images, targets); and the largest overshoot."""
    overshoots = []

    def size(image: Array, target: float, **options: Any) -> int:
        result = deeprest.encode_with_details(image, form="compact", target_psnr=target, **options)
        overshoots.append(result.quality.psnr - target)
        return len(result.codes.to_bytes())

    ours: dict[str, dict[str, Any]] = {
        STORED: {"model": deeprest.learn(others), "embed_model": False},
        FIXED: {"model": deeprest.learn(others, iterations=0), "embed_model": False},
        EMBEDDED: {},
    }
    sizes: dict[str, Any] = {
        name: [np.min([peer_sizes(x, name, each) for each in settings], axis=0) for x in images]
        for name, settings in PEERS.items()
    }
    for name, options in ours.items():
        sizes[name] = [[size(image, target, **options) for target in TARGETS] for image in images]
    if min(overshoots) < 0:
        sys.exit("A file missed its target.")
    pixels = np.array([[image.shape[0] * image.shape[1]] for image in images])
    return {name: 8 * np.array(each) / pixels for name, each in sizes.items()}, max(overshoots)


def geometric_mean(values: Doubles) -> Doubles:
    return np.asarray(np.exp(np.log(values).mean(axis=0)), np.float64)


def report(title: str, rates: dict[str, Doubles], overshoot: float) -> None:
    rows: list[list[object]] = []
    for name, own in rates.items():
        ratios = own / rates["JPEG"]
        cells = [f"{x:.2f}" if np.isfinite(x) else "not reached" for x in geometric_mean(ratios)]
        rows.append([name, *cells, f"{ratios[np.isfinite(ratios)].max():.2f}"])
    print_table([f"{title}: size over JPEG's", *(f"{t} dB" for t in TARGETS), "worst file"], rows)
    print(f"Largest overshoot: {overshoot:.3f} dB\n")


def plot(rates: dict[str, Doubles]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name in (*PEERS, STORED, EMBEDDED):
        style = "o--" if name in PEERS else "o-"
        axes.plot(geometric_mean(rates[name]), TARGETS, style, label=name)
    axes.set(xlabel="bits per pixel", ylabel="PSNR (dB)", title="Set12: further left is smaller")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(FIGURES / "compression.png", dpi=100)


def main() -> None:
    grey, colour = (list(load(each).values()) for each in ("grey/set12/*.png", "colour/*.png"))
    rates, overshoot = measure(grey, [np.asarray(Image.fromarray(x).convert("L")) for x in colour])
    report("Set12", rates, overshoot)
    if "--plot" in sys.argv:
        plot(rates)
    report("Kodak crops", *measure(colour, grey))


if __name__ == "__main__":
    main()
