"""The pictures in the manual's guides, and the quickstart's sample.

All their noise is simulated. The scenes are drawn here, or are scikit-image's CC0 and public-domain
samples.
"""

import importlib

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks.common import FIGURES, add_noise
from benchmarks.mosaics import BAYER, dng, exposed, sensor_light
from deeprest._runtime.arrays import Array

_SAMPLES = importlib.import_module("skimage.data")
_DPI, _GAP, _TITLE = 100, 6, 26


def _save(name: str, panels: dict[str, Array], white: float = 255, zoom: int = 1) -> None:
    """Panels of one size side by side, each pixel as a square of `zoom` pixels."""
    height, width = (zoom * side for side in next(iter(panels.values())).shape[:2])
    across, down = len(panels) * (width + _GAP) - _GAP, height + _TITLE
    figure = Figure(figsize=(across / _DPI, down / _DPI), dpi=_DPI)
    for index, (title, panel) in enumerate(panels.items()):
        shown = np.clip(panel / white, 0, 1).repeat(zoom, 0).repeat(zoom, 1)
        left = index * (width + _GAP)
        figure.figimage(shown, left, 0, cmap="gray", vmin=0, vmax=1)
        figure.text((left + width / 2) / across, (height + 8) / down, title, ha="center")
    figure.savefig(FIGURES / f"{name}.jpg", pil_kwargs={"quality": 85, "optimize": True})


def _as_bytes(image: Array) -> Array:
    return np.asarray(np.clip(np.rint(image), 0, 255), np.uint8)


def _in_format(image: Array, name: str) -> deeprest.ImageFile:
    return deeprest.read_image(deeprest.write_image(image, name))


def draw_quickstart() -> None:
    noisy = _as_bytes(add_noise(_SAMPLES.camera()[70:326, 130:386], 20, 0))
    deeprest.save_image(noisy, FIGURES / "noisy.png")
    _save("quickstart", {"noisy.png": noisy, "clean.png": deeprest.denoise(noisy)})


def draw_photograph() -> None:
    light = sensor_light(_SAMPLES.chelsea()[30:290, 80:420])
    raw = deeprest.read_image(dng(exposed(light, BAYER, electrons=200), BAYER))
    _save("photograph", {"before": raw.pixels, "after": deeprest.denoise(raw)}, white=65535)


def _fibres(shape: tuple[int, int, int], random: np.random.Generator) -> Array:
    """Wandering fibres and a few vesicles under a microscope's blur, with a peak of about 1."""
    volume, extent = np.zeros(shape), np.array(shape)
    for _ in range(40):
        heading = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.025, 400))
        steps = np.stack([np.full(400, random.normal(0, 0.03)), np.sin(heading), np.cos(heading)])
        path = np.rint(random.uniform(0, extent) + np.cumsum(steps.T / 2, axis=0)).astype(int)
        np.add.at(volume, tuple(path[((path >= 0) & (path < extent)).all(axis=1)].T), 1)
    volume[tuple(random.integers(0, extent, (40, 3)).T)] += 14
    blurred = gaussian_filter(volume, (2, 1.2, 1.2))
    return np.asarray(blurred / np.percentile(blurred, 99.8))


def draw_microscope() -> None:
    random = np.random.default_rng(0)
    photons = random.poisson(2 + 12 * _fibres((16, 128, 128), random)).astype(np.float32)
    panels = {
        "before": photons,
        "after": deeprest.denoise(photons, axes="ZYX"),
        "after, with across=none": deeprest.denoise(photons, axes="ZYX", across="none"),
    }
    _save("microscope", {title: x[8] for title, x in panels.items()}, white=17, zoom=2)


def draw_astronomy() -> None:
    sky, scene = 300, _SAMPLES.hubble_deep_field()[330:590, 330:670].mean(axis=2)
    counts = np.random.default_rng(0).poisson(sky + scene).astype(np.uint16)
    panels = {"before": counts, "after": deeprest.denoise(_in_format(counts, "fits"))}
    _save("astronomy", {title: x - (sky - 10.0) for title, x in panels.items()}, white=190)


def _head(shape: tuple[int, int, int], random: np.random.Generator) -> Array:
    """A phantom: a bright shell, folds of two tissues, and two dark cavities."""
    z, y, x = np.mgrid[tuple(slice(-1, 1, side * 1j) for side in shape)]
    radius = np.sqrt((z / 6) ** 2 + (y / 0.9) ** 2 + (x / 0.74) ** 2)
    field = gaussian_filter(random.normal(size=shape), 3)
    tissue = np.where(field / field.std() > 5 * (radius - 0.66), 170, 110)
    cavities = np.hypot((np.abs(x) - 0.11 - y**2) / 0.06, y / 0.26) < 1
    regions = [cavities, radius < 0.85, radius < 0.92, radius < 1]
    return np.asarray(gaussian_filter(np.select(regions, [40, tissue, 25, 200], 0.0), 0.6))


def draw_medical() -> None:
    random = np.random.default_rng(0)
    head = _head((12, 160, 160), random)
    magnitude = np.hypot(random.normal(head, 22), random.normal(0, 22, head.shape))
    scan = _in_format(np.rint(magnitude).astype(np.int16), "nifti")
    _save("medical", {"before": scan.pixels[6], "after": deeprest.denoise(scan)[6]}, zoom=2)


def draw_program() -> None:
    scene = _SAMPLES.camera()[70:326, 130:386]
    noisy = 4.0 * np.random.default_rng(0).poisson(scene / 4)
    result = deeprest.denoise_with_details(noisy, noise_map=True)
    assert result.noise_map is not None
    levels = 255 * result.noise_map / result.noise_map.max()
    _save("program", {"sent": noisy, "image": result.image, "noise_map": levels})


def draw_strengths() -> None:
    noisy = deeprest.read_image(FIGURES / "noisy.png").pixels
    results = {f"strength={x}": deeprest.denoise(noisy, strength=x) for x in (0.6, 1, 3)}
    panels = {
        title: np.vstack([x[30:190], 128 + 2 * (noisy[30:190] - x[30:190].astype(float))])
        for title, x in results.items()
    }
    _save("strengths", panels)


def draw_atoms() -> None:
    model = deeprest.learn(_SAMPLES.camera(), preset="paper", layers=3)
    (FIGURES / "atoms.png").write_bytes(deeprest.draw_atoms(model))


if __name__ == "__main__":
    draw_quickstart()
    draw_photograph()
    draw_microscope()
    draw_astronomy()
    draw_medical()
    draw_program()
    draw_strengths()
    draw_atoms()
