"""The paper's equations in plain NumPy and float64, with patches that wrap round the edges.

Nothing here is shared with the package: the fast kernels are tested, and timed, against this.
"""

import numpy as np


def extract(volume, height, width):
    """Every patch of a (rows, columns, depth) volume, as the columns of a matrix."""
    shifted = [np.roll(volume, (-y, -x), (0, 1)) for y in range(height) for x in range(width)]
    return np.concatenate(shifted, axis=2).reshape(-1, height * width * volume.shape[2]).T


def add_back(patches, size, height, width):
    """The adjoint of `extract`."""
    parts = patches.T.reshape(*size, height, width, -1)
    return sum(
        np.roll(parts[:, :, y, x], (y, x), (0, 1)) for y in range(height) for x in range(width)
    )


def shrink(coefficients, threshold, soft=False):
    if soft:
        return np.sign(coefficients) * np.maximum(np.abs(coefficients) - threshold, 0)
    return coefficients * (np.abs(coefficients) >= threshold)


def procrustes(patches, codes):
    u, _, vt = np.linalg.svd(patches @ codes.T)
    return vt.T @ u.T


def encode(image, filters, thresholds, soft=False):
    """The patch means and each layer's codes, given each layer's (count, a, b, c) filters."""
    volume, codes = image[:, :, None].astype(float), []
    for bank, threshold in zip(filters, thresholds, strict=True):
        count, height, width, depth = bank.shape
        patches = extract(volume[:, :, :depth], height, width)
        if not codes:
            means = patches.mean(axis=0)
            patches = patches - means
        coefficients = bank.reshape(count, -1) @ patches
        codes.append(shrink(coefficients, threshold, soft))
        volume = (coefficients - codes[-1]).T.reshape(*image.shape, count)
    return means, codes


def decode(means, codes, filters, size, weights=None):
    residuals = np.zeros((0, means.size))
    for layer in reversed(range(len(filters))):
        count, height, width, _ = filters[layer].shape
        coefficients = codes[layer].copy()
        coefficients[: len(residuals)] += residuals
        patches = np.linalg.pinv(filters[layer].reshape(count, -1).astype(float)) @ coefficients
        shares = np.ones_like(patches)
        if layer == 0:
            patches += means
            shares *= 1 if weights is None else weights
        volume = add_back(patches * shares, size, height, width)
        volume /= add_back(shares, size, height, width)
        residuals = volume.reshape(means.size, -1).T
    return residuals.reshape(size)


def dct(size):
    matrix = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def learn(image, patch_size, keep, thresholds, iterations):
    """Filters for a first layer and 1×1 deeper ones."""
    patches = extract(image[:, :, None].astype(float), patch_size, patch_size)
    patches -= patches.mean(axis=0)
    matrix, shape, filters = np.kron(dct(patch_size), dct(patch_size)), (patch_size,) * 2, []
    for threshold, kept in zip(thresholds, [*keep, 1], strict=True):
        for _ in range(iterations):
            matrix = procrustes(patches, shrink(matrix @ patches, threshold))
        residuals = matrix @ patches
        residuals -= shrink(residuals, threshold)
        order = np.argsort(-np.square(residuals).sum(axis=1))
        filters.append(matrix[order].reshape(len(matrix), *shape, -1))
        patches, shape = residuals[order[:kept]], (1, 1)
        matrix = np.linalg.eigh(patches @ patches.T)[1].T
    return filters


def denoise(image, sigma, keep=(49, 36, 25, 16), iterations=100):
    """The preset `paper`."""
    thresholds = [3.3 * sigma, *[3.1 * sigma] * len(keep)]
    filters = learn(image, 9, keep, thresholds, iterations)
    return decode(*encode(image, filters, thresholds), filters, image.shape)
