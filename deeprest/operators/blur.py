"""Convolution with a point-spread function, with nothing assumed about the image's edges.

Light from outside the frame falls into it, so x is larger than y by the function's reach, and the
solver estimates that border too. Nothing wraps round, and so nothing rings there.
"""

import numpy as np
from scipy import fft

from deeprest._runtime.arrays import Array, Floats
from deeprest.operators.operator import Observation, Operator

_AXES = (1, 2, 3)
# Tuned: python -m benchmarks.tune restoration
# Conjugate gradients start from the last data step's solution, so a few iterations are enough.
_ITERATIONS = 4


def _inner(first: Floats, second: Floats) -> Floats:
    """The inner product in each channel, kept away from zero so that it can divide."""
    total = np.sum(first * second, axis=_AXES, keepdims=True)
    return np.asarray(np.maximum(total, np.float32(1e-30)))


class Blur(Operator):
    def __init__(self, kernels: Floats, known: Array, threads: int = 1) -> None:
        """`kernels` has one for each channel, or one for all. Each of their sides is odd."""
        self._known, self._threads = known, threads
        self._margins = tuple(side // 2 for side in kernels.shape[1:])
        pairs = list(zip(known.shape[1:], self._margins, strict=True))
        self._padded = [fft.next_fast_len(n + 2 * margin, real=True) for n, margin in pairs]
        self._whole = (slice(None), *(slice(n + 2 * margin) for n, margin in pairs))
        self._seen = (slice(None), *(slice(2 * margin, n + 2 * margin) for n, margin in pairs))
        # A transform along an axis of length 1 would only cost time.
        self._axes = _AXES[self._padded[0] == 1 :]
        self._response = self._spectrum(kernels)
        self._power = np.square(np.abs(self._response))
        self._multipliers = np.zeros(known.shape, np.float32)

    @property
    def margins(self) -> tuple[int, ...]:
        return self._margins

    def _spectrum(self, values: Floats) -> Array:
        sides = self._padded[-len(self._axes) :]
        return np.asarray(fft.rfftn(values, sides, self._axes, workers=self._threads))

    def _filtered(self, values: Floats, response: Array) -> Floats:
        spectrum, sides = self._spectrum(values), self._padded[-len(self._axes) :]
        spectrum *= response
        return np.asarray(fft.irfftn(spectrum, sides, self._axes, workers=self._threads))

    def _placed(self, observed: Array) -> Floats:
        placed = np.zeros((len(observed), *self._padded), np.float32)
        placed[self._seen] = observed * self._known
        return placed

    def forward(self, image: Floats) -> Floats:
        return np.asarray(self._filtered(image, self._response)[self._seen] * self._known)

    def adjoint(self, observed: Floats) -> Floats:
        return self._filtered(self._placed(observed), self._response.conj())[self._whole]

    def data_step(
        self, observation: Observation, estimate: Floats, prior_variances: Floats
    ) -> Floats:
        """x = estimate + P Aᵀ v, where (A P Aᵀ + variances) v = y - A estimate.

        P is the prior's variances. The preconditioner is the exact inverse for a blur that wraps
        round and a P that is proportional to the noise's variances.
        """
        values, variances = observation
        deviations: Floats = np.sqrt(variances)
        ratio = prior_variances.mean() / variances.mean(axis=_AXES, keepdims=True)
        inverse = 1 / (ratio * self._power + 1)
        image = estimate + prior_variances * self.adjoint(self._multipliers)
        residual = values * self._known - self.forward(image) - variances * self._multipliers
        direction, before = np.zeros_like(residual), np.ones((1, 1, 1, 1), np.float32)
        for _ in range(_ITERATIONS):
            wanted = self._filtered(self._placed(residual / deviations), inverse)[self._seen]
            wanted *= self._known / deviations
            size = _inner(residual, wanted)
            direction, before = wanted + size / before * direction, size
            change = prior_variances * self.adjoint(direction)
            effect = self.forward(change) + variances * direction
            length = size / _inner(direction, effect)
            self._multipliers += length * direction
            image += length * change
            residual -= length * effect
        return np.asarray(image)
