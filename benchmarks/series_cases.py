"""Series with a known truth, and the figures that their users take from them."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion, label

import deeprest
from benchmarks.common import DATA
from deeprest._runtime.arrays import Array

HEIGHTS = (0.25, 0.5, 1.0, 2.0)
# White matter is where the truth's anisotropy is over this.
_WHITE_MATTER = 0.35


def read(name: str) -> Array:
    return deeprest.read_image(DATA / "series" / name).pixels


def jasper(share: Array | float = 0.05, seed: int = 0) -> tuple[Array, Array]:
    """The noisy bands and their truth. The noise is this share of the peak, in each band."""
    truth = read("jasper.tif").astype(np.float32)
    noise = np.random.default_rng(seed).normal(size=truth.shape) * np.reshape(share, (-1, 1, 1))
    return np.asarray(truth + noise * truth.max(), np.float32), truth


class Traces(NamedTuple):
    """For cells of one height. The last two compare a cell's mean with the truth's."""

    kept: float
    early: float
    correlation: float
    error: float


def traces(film: Array, truth: Array) -> dict[float, Traces]:
    rest = truth.min(axis=0)
    cells, count = label((truth.max(axis=0) - rest) > 0.1 * rest)
    found: dict[float, list[Traces]] = {height: [] for height in HEIGHTS}
    for cell in (cells == number + 1 for number in range(count)):
        own, true = (x[:, cell].mean(axis=1) / rest[cell].mean() - 1 for x in (film, truth))
        rises = np.diff(true)
        starts = np.flatnonzero(rises > rises.max() / 2) + 1
        # The result's own level at rest is what a user would measure from.
        own = own - np.mean((own - true)[true < 0.1 * true.max()])
        kept = own[starts].mean() / true[starts].mean()
        early = (own - true)[starts - 1].mean() / true[starts].mean()
        error = np.sqrt(np.mean(np.square(own - true)))
        height = min(HEIGHTS, key=lambda x: abs(x - rises.max()))
        found[height].append(Traces(kept, early, np.corrcoef(own, true)[0, 1], error))
    return {height: Traces(*np.mean(own, axis=0).tolist()) for height, own in found.items()}


class Diffusion:
    """Real directions with Rician noise. `snr` is that of the brain without weighting."""

    def __init__(self, snr: float = 20, seed: int = 0) -> None:
        self.truth = read("diffusion.nii.gz").astype(np.float32)
        self.brain = binary_erosion(self.truth[1:].mean(axis=0) > 80, np.ones((1, 3, 3)))
        self.sigma = float(self.truth[0][self.brain].mean()) / snr
        parts = np.random.default_rng(seed).normal(0, self.sigma, (2, *self.truth.shape))
        self.noisy = np.hypot(self.truth + parts[0], parts[1]).astype(np.float32)
        weights, (x, y, z) = (np.loadtxt(DATA / f"series/diffusion.{n}") for n in ("bval", "bvec"))
        terms = weights * np.array([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
        self._fit = np.linalg.pinv(np.vstack([-terms, np.ones_like(x)]).T)
        self._white = self._anisotropies(self.truth) > _WHITE_MATTER

    def _anisotropies(self, series: Array) -> Array:
        terms = self._fit @ np.log(np.maximum(series[:, self.brain], 1))
        values = np.linalg.eigvalsh(terms[[0, 3, 4, 3, 1, 5, 4, 5, 2]].T.reshape(-1, 3, 3)).clip(0)
        return np.asarray(np.sqrt(4.5 * values.var(axis=1) / (np.square(values).sum(1) + 1e-30)))

    def anisotropy(self, series: Array) -> float:
        """White matter's mean fractional anisotropy, from a least-squares tensor."""
        return float(self._anisotropies(series)[self._white].mean())

    def error(self, series: Array) -> float:
        """The root mean square in the brain."""
        return float(np.sqrt(np.mean(np.square(series - self.truth)[:, self.brain])))
