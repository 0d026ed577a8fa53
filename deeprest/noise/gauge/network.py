"""The gauge's network, run with NumPy. `benchmarks/gauge` trains its weights.

Two 1×1 layers are followed by residual 3×3 layers over the grid of blocks. Each of those is also
given a summary of the whole picture, so that a flat sky can speak for the foliage below it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from deeprest._runtime.arrays import Floats
from deeprest.noise.gauge.bands import BANDS
from deeprest.noise.gauge.features import PLANES

WEIGHTS_FILE = Path(__file__).with_name("weights.safetensors")
DILATIONS = (1, 2, 4, 1)

Weights = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Outputs:
    # The noise's log amplitude, of shape (rows, columns, planes, bands): its median, and how far
    # below that its lowest decile lies.
    levels: Floats
    spreads: Floats
    # Log odds: for each block that it holds an outlier, and for each law that the picture obeys it.
    outliers: Floats
    laws: Floats


@cache
def shipped_weights() -> Weights:
    return {name: each.astype(np.float32) for name, each in load_file(WEIGHTS_FILE).items()}


def _dense(weights: Weights, name: str, values: Floats) -> Floats:
    result = values @ weights[f"{name}.weight"]
    result += weights[f"{name}.bias"]
    return result


def _rectified(values: Floats) -> Floats:
    return np.maximum(values, 0, out=values)


def _two_layers(weights: Weights, name: str, values: Floats) -> Floats:
    return _dense(weights, f"{name}.1", _rectified(_dense(weights, f"{name}.0", values)))


def _summary(weights: Weights, name: str, state: Floats) -> Floats:
    """From the mean over all blocks, and the means over those that the layer attends to."""
    scores = _dense(weights, f"{name}.attention", state)
    shares = np.exp(scores - scores.max(axis=0))
    attended = (shares / shares.sum(axis=0)).T @ state
    return _two_layers(weights, name, np.append(state.mean(axis=0), attended))


def _convolved(kernel: Floats, grid: Floats, gap: int) -> Floats:
    """With the padded grid flattened, each of the nine taps is one product of matrices."""
    rows, columns, depth = grid.shape
    pitch = columns + gap
    padded = np.zeros((rows + 2 * gap + 2, pitch, depth), np.float32)
    padded[gap : gap + rows, gap:] = grid
    flat, total = padded.reshape(-1, depth), np.zeros((rows * pitch, kernel.shape[3]), np.float32)
    for down, across in np.ndindex(3, 3):
        total += flat[gap * (down * pitch + across) :][: len(total)] @ kernel[down, across]
    return total.reshape(rows, pitch, -1)[:, :columns].reshape(rows * columns, -1)


def run_network(features: Floats, weights: Weights) -> Outputs:
    rows, columns, _ = features.shape
    state = _two_layers(weights, "stem", features.reshape(rows * columns, -1))
    for number, gap in enumerate(DILATIONS):
        name = f"layer{number}"
        mixed = _convolved(weights[f"{name}.kernel"], state.reshape(rows, columns, -1), gap)
        mixed += _summary(weights, f"{name}.summary", state)
        state += _dense(weights, f"{name}.out", _rectified(mixed))
    head = _two_layers(weights, "head", state).reshape(rows, columns, -1)
    levels, spreads = np.moveaxis(head[:, :, 1:].reshape(rows, columns, 2, PLANES, BANDS), 2, 0)
    return Outputs(levels, np.abs(spreads), head[:, :, 0], _summary(weights, "laws", state))
