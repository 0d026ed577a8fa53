"""Learning transforms that sparsify patches, one layer at a time (Ravishankar and Wohlberg, 2018).

With X a layer's patches as columns and η its threshold, the problem is

    minimise ‖Ω X - Z‖² + η² ‖Z‖₀    over Z and unitary Ω

(for soft shrinkage the penalty is 2 η ‖Z‖₁). Two steps alternate, and neither raises the objective:
Z = shrink(Ω X), and the orthogonal Procrustes solution Ω = U Vᵀ, where U S Vᵀ is the SVD of Z Xᵀ.
"""

import math
from collections.abc import Sequence

import numpy as np

from deeprest._runtime.arrays import Doubles, Floats, dct_matrix
from deeprest._runtime.execution import Execution
from deeprest.transform.encoder import Encoder
from deeprest.transform.layers import Architecture, Layer, LayerHistory, Transform
from deeprest.transform.sampling import sample_patches
from deeprest.transform.sweeps import TrainingPatches

# A filter whose codes are all zero has no unique update. This small bias keeps it where it was.
_PULL_TO_PREVIOUS = 1e-9


def _principal_axes(patches: TrainingPatches) -> Doubles:
    # Starting from the identity, as the paper does, gives zero codes: residuals are sub-threshold.
    return np.asarray(np.linalg.eigh(patches.covariance())[1].T[::-1], np.float64)


def _nearest_unitary(correlation: Doubles, previous: Doubles) -> Doubles:
    scale = np.abs(correlation).max()
    if scale == 0:
        return previous
    left, _, right = np.linalg.svd(correlation / scale + _PULL_TO_PREVIOUS * previous)
    return np.asarray(left @ right, np.float64)


def learn_layer(
    patches: TrainingPatches,
    start: Doubles,
    threshold: float,
    soft: bool,
    iterations: int,
    execution: Execution,
) -> tuple[Doubles, LayerHistory]:
    """Learn one unitary matrix. The patches are replaced by their residuals."""
    matrix, objectives = start, []
    for iteration in range(iterations):
        correlation, objective, _ = patches.sweep(matrix, threshold, soft)
        objectives.append(objective / patches.count)
        matrix = _nearest_unitary(correlation, matrix)
        execution.report((iteration + 1) / (iterations + 1))
    _, objective, nonzeros = patches.sweep(matrix, threshold, soft, keep_residuals=True)
    execution.report(1.0)
    return matrix, LayerHistory((*objectives, objective / patches.count), nonzeros / patches.count)


def learn_transform(
    planes: Sequence[Floats],
    architecture: Architecture,
    thresholds: Sequence[float],
    execution: Execution,
) -> tuple[Transform, tuple[LayerHistory, ...]]:
    scheme = architecture.scheme
    layers: list[Layer] = []
    histories = []
    order: list[int] = []
    patches: TrainingPatches | None = None
    steps = execution.split([math.prod(shape) ** 2 for shape in architecture.shapes])
    for shape, threshold, step in zip(architecture.shapes, thresholds, steps, strict=True):
        sampling, fitting = step.split([2, architecture.iterations + 1])
        if patches is not None and shape[:2] == (1, 1):
            patches.keep_columns(order[: shape[2]])
        else:
            patches = None  # freed before the next are gathered
            earlier = Encoder(Transform(tuple(layers), scheme), thresholds) if layers else None
            limit = architecture.max_patches
            patches = TrainingPatches(
                *sample_patches(planes, scheme, shape, earlier, limit, sampling),
                math.prod(shape),
                execution,
            )
        if layers:
            start = _principal_axes(patches)
        else:
            start = np.kron(np.kron(*map(dct_matrix, shape[:2])), dct_matrix(shape[2]))
        soft = scheme.shrinkage == "soft"
        matrix, history = learn_layer(
            patches, start, threshold, soft, architecture.iterations, fitting
        )
        order = np.argsort(-patches.energies(), kind="stable").tolist()
        layers.append(Layer(matrix[order].reshape(-1, *shape).astype(np.float32)))
        histories.append(history)
    return Transform(tuple(layers), scheme), tuple(histories)
