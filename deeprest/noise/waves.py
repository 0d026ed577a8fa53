"""Finding and subtracting waves that have one amplitude and phase all over a picture.

A fence or a cloth also makes a peak in the spectrum, but it ends, bends, or hides what is behind
it, so its wave differs from part to part.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest.noise.patterns import subtract_pattern

# Peaks are sought in this many rows and columns, and the picture is compared in this many parts.
_SEARCHED, _PARTS = 512, 4
_MAX_PEAKS = 12
# A peak is compared with the spectrum in cells of this side, and is at least this far from zero.
_CELL = 8

# Tuned: python -m benchmarks.tune simulated
# A peak has this multiple of the power around it.
_PEAK = 40.0
# A part's wave may differ from the whole's by the first share of its amplitude, and as the rest of
# the picture disturbs it by up to the second.
_UNEVENNESS, _UNEVENNESS_IF_ASKED = (0.12, 0.5), (1.0, 1.0)
# A wave below this share of the noise goes with the noise.
_HARMLESS = 0.12


def _peaks(plane: Floats) -> list[Doubles]:
    """Frequencies in cycles a pixel, down and across, to within half a bin. The strongest first."""
    part = plane[
        tuple(slice(max(0, (n - _SEARCHED) // 2), (n + _SEARCHED) // 2) for n in plane.shape)
    ]
    size = np.array(part.shape) // _CELL * _CELL
    part, (down, across) = (
        part[: size[0], : size[1]],
        (np.hanning(n).astype(np.float32) for n in size),
    )
    power = np.square(np.abs(fft.rfft2((part - part.mean()) * down[:, None] * across)))
    # The mean amplitude's square root is hardly raised by the peak itself.
    roots = np.pad(np.sqrt(np.sqrt(power)), ((0, 0), (0, -power.shape[1] % _CELL)), "reflect")
    cells = (
        roots.reshape(len(roots) // _CELL, _CELL, -1)
        .mean(axis=1)
        .reshape(len(roots) // _CELL, -1, _CELL)
        .mean(axis=2)
    )
    around = ndimage.uniform_filter(cells, 3, mode=("wrap", "mirror")) ** 4 * 1.5
    excess = power / (around.repeat(_CELL, 0).repeat(_CELL, 1)[:, : power.shape[1]] + 1e-30)
    rows, columns = np.nonzero(excess > _PEAK)
    order = np.argsort(-power[rows, columns])[: 40 * _MAX_PEAKS]
    bins, found = (
        np.transpose([(rows + size[0] // 2) % size[0] - size[0] // 2, columns])[order],
        list[Doubles](),
    )
    while len(bins) and len(found) <= _MAX_PEAKS:
        if np.hypot(*bins[0]) >= _CELL:
            found.append(bins[0] / size)
        gaps = [
            np.abs((bins - sign * bins[0] + size // 2) % size - size // 2).max(axis=1)
            for sign in (1, -1)
        ]
        bins = bins[np.minimum(*gaps) > 4]
    return found


def _waves(frequency: Doubles, shape: tuple[int, ...]) -> list[Array]:
    return [
        np.exp(-2j * np.pi * f * np.arange(n)).astype(np.complex64)
        for f, n in zip(frequency, shape, strict=True)
    ]


def _parts(plane: Floats, frequency: Doubles) -> Array:
    """The wave's complex amplitude in each part of the plane."""

    def projections(wave: Array) -> Array:
        rows = np.zeros((_PARTS, len(wave)), np.complex64)
        for row, own in zip(rows, np.array_split(np.arange(len(wave)), _PARTS), strict=True):
            window = np.hanning(len(own) + 2)[1:-1]
            row[own] = wave[own] * window / window.sum()
        return rows

    down, across = map(projections, _waves(frequency, plane.shape))
    return np.asarray((down.real @ plane + 1j * (down.imag @ plane)) @ across.T)


def _disturbance(plane: Floats, frequency: Doubles) -> float:
    """The amplitude that parts typically have at frequencies just clear of this one."""
    offsets = 3 * _PARTS * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]) / plane.shape
    return float(np.median(np.abs([_parts(plane, frequency + each) for each in offsets])))


def sharpened(plane: Floats, frequency: Doubles) -> Doubles:
    """Correct the frequency by how the phase drifts from part to part, in ever larger areas."""
    side = _SEARCHED
    while True:
        area = plane[:side, :side]
        for _ in range(2):
            parts = _parts(area, frequency)
            drifts = [np.angle(np.sum(x[1:] * x[:-1].conj())) for x in (parts, parts.T)]
            frequency = frequency + np.multiply(drifts, _PARTS / (2 * np.pi)) / area.shape
        if area.shape == plane.shape:
            return frequency
        side *= 4


def even_waves(plane: Floats, insist: bool = False) -> Iterator[Doubles]:
    peaks = _peaks(plane)
    plane = plane - plane.mean() if peaks else plane
    for peak in peaks:
        parts = _parts(plane, frequency := sharpened(plane, peak))
        amplitude = abs(parts.mean())
        least, most = np.multiply(_UNEVENNESS_IF_ASKED if insist else _UNEVENNESS, amplitude)
        allowed = min(least + 3 * _disturbance(plane, frequency), most)
        if np.quantile(np.abs(parts - parts.mean()), 0.9) >= allowed:
            continue
        noise = 0.75 * np.median(np.abs(np.diff(np.diff(plane[:128], axis=0), axis=1)))
        if insist or amplitude > _HARMLESS * noise:
            yield frequency


def amplitude_of(plane: Floats, frequency: Doubles) -> complex:
    (down, across), centred = _waves(frequency, plane.shape), plane - plane.mean()
    return complex((down.real @ centred + 1j * (down.imag @ centred)) @ across) / plane.size


def wave_in(channel: Floats, frequency: Doubles) -> Floats:
    """The wave of this frequency that fits best."""
    (down, across), amplitude = _waves(frequency, channel.shape), amplitude_of(channel, frequency)
    # At the highest frequency a wave and its mirror image are one and the same.
    overlap = abs(np.mean(down**2) * np.mean(across**2))
    down = down * (2 * amplitude.conjugate() / (1 + overlap))
    return floats(np.outer(down.real, across.real) - np.outer(down.imag, across.imag))


def without_wave(channel: Floats, frequency: Doubles) -> Floats:
    return subtract_pattern(channel, wave_in(channel, frequency))
