"""Learning transforms that sparsify patches, one layer at a time (Ravishankar and Wohlberg, 2018).

With X a layer's patches as columns and η its threshold, the problem is

    minimise ‖Ω X - Z‖² + η² ‖Z‖₀    over Z and unitary Ω

(for soft shrinkage the penalty is 2 η ‖Z‖₁). Two steps alternate, and neither raises the objective:
Z = shrink(Ω X), and the orthogonal Procrustes solution Ω = U Vᵀ, where U S Vᵀ is the SVD of Z Xᵀ.

Those steps are short, and point the same way for many iterations. Hurried learning carries each one
further, as momentum does, and goes back to the plain step if that raised the objective.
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

# Tuned: python -m benchmarks.tune white
# Hurried learning multiplies each step by the first, and adds this share of the last change.
_FAST_OVERSHOOT, _FAST_MOMENTUM = 1.8, 0.85


def _principal_axes(patches: TrainingPatches) -> Doubles:
    # Starting from the identity, as the paper does, gives zero codes: residuals are sub-threshold.
    return np.asarray(np.linalg.eigh(patches.covariance())[1].T[::-1], np.float64)


def _nearest_unitary(correlation: Doubles, previous: Doubles) -> Doubles:
    scale = np.abs(correlation).max()
    if scale == 0:
        return previous
    left, _, right = np.linalg.svd(correlation / scale + _PULL_TO_PREVIOUS * previous)
    return np.asarray(left @ right, np.float64)


def _carried_further(matrix: Doubles, step: Doubles, last_step: Doubles) -> Doubles:
    further = matrix + _FAST_OVERSHOOT * (step - matrix) + _FAST_MOMENTUM * (step - last_step)
    unitary, triangle = np.linalg.qr(further)
    return np.asarray(unitary * np.where(np.diag(triangle) < 0, -1, 1), np.float64)


def learn_layer(
    patches: TrainingPatches,
    start: Doubles,
    threshold: float,
    soft: bool,
    iterations: int,
    execution: Execution,
    hurried: bool = False,
) -> tuple[Doubles, LayerHistory]:
    """Learn one unitary matrix. The patches are replaced by their residuals."""
    matrix, step, objectives = start, start, list[float]()
    for iteration in range(iterations):
        correlation, objective, _ = patches.sweep(matrix, threshold, soft)
        if matrix is not step and objective / patches.count > objectives[-1]:
            correlation, objective, _ = patches.sweep(matrix := step, threshold, soft)
        objectives.append(objective / patches.count)
        last_step, step = step, _nearest_unitary(correlation, matrix)
        is_plain = not hurried or iteration == iterations - 1
        matrix = step if is_plain else _carried_further(matrix, step, last_step)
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
    scheme, hurried = architecture.scheme, architecture.deeper_iterations is not None
    layers: list[Layer] = []
    histories = []
    order: list[int] = []
    patches: TrainingPatches | None = None
    steps = execution.split([math.prod(shape) ** 2 for shape in architecture.shapes])
    for shape, threshold, step in zip(architecture.shapes, thresholds, steps, strict=True):
        iterations = architecture.iterations_of(len(layers))
        sampling, fitting = step.split([2, iterations + 1])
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
        matrix, history = learn_layer(patches, start, threshold, soft, iterations, fitting, hurried)
        order = np.argsort(-patches.energies(), kind="stable").tolist()
        layers.append(Layer(matrix[order].reshape(-1, *shape).astype(np.float32)))
        histories.append(history)
    return Transform(tuple(layers), scheme), tuple(histories)
