"""The compact codec: finding the coarsest quantiser step that reaches a PSNR, and decoding a file.

It is a block transform codec like JPEG (Wallace, 1991), with a learned basis. The deblocking,
context model and search are this project's own. A "level" is a quantised coefficient.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.codes.compact.basis import BlockBasis
from deeprest.codes.compact.contexts import MEAN_MAGNITUDES, PlaneLevels
from deeprest.codes.compact.file import CompactFile, CompactHeader
from deeprest.codes.compact.quantisation import quantise, read_levels, reconstruct, write_levels
from deeprest.codes.description import CODES_FILE, Description
from deeprest.codes.parts import inflate
from deeprest.errors import InvalidOptionError
from deeprest.report.metrics import psnr
from deeprest.transform.model import Model

# In working units. Even at the smallest step, levels fit the entropy coder's 24 bits.
_LEAST_STEP, _GREATEST_STEP = 2.0**-17, 64.0
# Tuned: python -m benchmarks.tune compact
# The deblocking threshold, in quantiser steps.
_DEBLOCK = 0.44

# In dB: a margin for rounding differences between machines, and the overshoot that is accepted.
_MARGIN, _TOLERANCE = 0.001, 0.02
_MAX_TRIALS = 16
_USUAL_DB_PER_OCTAVE = 4.5


@dataclass(frozen=True, eq=False)
class _Trial:
    step: float
    deblock: float
    planes: list[PlaneLevels]
    psnr: float


def _search(attempt: Callable[[float], _Trial], first_step: float, target: float) -> _Trial:
    """A bracketed secant search on log(step). If no step reaches the target, give the finest."""
    passed: _Trial | None = None
    failed: tuple[float, float] | None = None
    step, aim = first_step, target + _MARGIN + _TOLERANCE / 2
    for number in range(4 * _MAX_TRIALS):
        trial = attempt(float(f"{min(max(step, _LEAST_STEP), _GREATEST_STEP):.5g}"))
        if trial.psnr >= target + _MARGIN:
            passed = trial
            if trial.psnr <= aim + _TOLERANCE / 2 or step >= _GREATEST_STEP:
                break
        else:
            failed = trial.step, trial.psnr
            if step <= _LEAST_STEP:
                break
        if passed and number >= _MAX_TRIALS:
            break
        if passed and failed:
            share = (aim - failed[1]) / (passed.psnr - failed[1]) if passed.psnr < math.inf else 0.5
            step = failed[0] * (passed.step / failed[0]) ** min(max(share, 0.1), 0.9)
        else:
            # Take larger jumps each time, for images whose PSNR barely depends on the step.
            octaves = (trial.psnr - aim) / _USUAL_DB_PER_OCTAVE * 1.5**number
            step = trial.step * 2 ** min(max(octaves, -3), 3)
    return passed or trial


def encode_compact(
    picture: Array,
    planes: Sequence[Floats],
    description: Description,
    basis: BlockBasis,
    target_psnr: float,
    demanded: bool,
    peak: float,
    execution: Execution,
) -> tuple[CompactFile, int]:
    """The file, without its alpha and metadata, and how many of its levels are not zero.

    A target that is out of reach is refused if the user `demanded` it.
    """
    space, size = description.space, description.layout.size
    coefficients = [basis.analyse(plane) for plane in planes]
    decoded = np.empty(picture.shape, description.layout.dtype)
    remaining = execution.named("searching")
    deblock = _DEBLOCK

    def attempt(step: float) -> _Trial:
        nonlocal remaining
        this, remaining = remaining.split([1, 4])
        quantising, *restoring, converting = this.split([len(planes), *[2] * len(planes), 1])
        levels = quantise(basis, coefficients, step, quantising)
        restored = [
            reconstruct(basis, plane.levels, size, step, deblock, own)
            for plane, own in zip(levels, restoring, strict=True)
        ]
        space.from_planes(restored, decoded, converting)
        return _Trial(step, deblock, levels, psnr(decoded, picture, peak))

    first_step = 5 * peak / space.unit * 10 ** (-target_psnr / 20)
    # Try with and without deblocking, which lowers the PSNR of an image that is mostly noise.
    first_step = min(max(first_step, _LEAST_STEP), _GREATEST_STEP)
    smoothed = attempt(first_step).psnr
    deblock = 0.0
    if attempt(first_step).psnr < smoothed:
        deblock = _DEBLOCK
    best = _search(attempt, first_step, target_psnr)
    if demanded and best.psnr < target_psnr + _MARGIN:
        raise InvalidOptionError(
            f"target_psnr: compact codes reach at most {best.psnr:.1f} dB on this image."
        )

    sizes, stream = write_levels(basis, best.planes, replace(remaining, stage="writing"))
    parts = {"sizes": zlib.compress(sizes, 9), "stream": stream}
    if description.has_model:
        parts["filters"] = zlib.compress(basis.filters.tobytes(), 9)
    header = CompactHeader(image=description, side=basis.side, step=best.step, deblock=best.deblock)
    nonzeros = sum(int(np.count_nonzero(plane.levels[1:])) for plane in best.planes)
    return CompactFile(header, parts), nonzeros


def _inflated(file: CompactFile, name: str, dtype: type, *shape: int) -> Array:
    data = inflate(file.parts[name], math.prod(shape))
    if len(data) != math.prod(shape):
        raise CODES_FILE.damaged(f"its {name} disagree with its header")
    return np.frombuffer(data, dtype).reshape(shape)


def decode_planes(file: CompactFile, model: Model | None, execution: Execution) -> list[Floats]:
    header, layout, side = file.header, file.header.image.layout, file.header.side
    if model is None:
        basis = BlockBasis(_inflated(file, "filters", np.int8, side**2 - 1, side, side))
    else:
        basis = BlockBasis.of(model.layers[0])
    sizes = _inflated(file, "sizes", np.uint8, layout.channels, side**2)
    if basis.side != side or sizes.max() >= len(MEAN_MAGNITUDES):
        raise CODES_FILE.damaged("its sizes disagree with its model")
    reading, *restoring = execution.split([layout.channels, *[2] * layout.channels])
    levels = read_levels(basis, sizes, file.parts["stream"], basis.grid(layout.size), reading)
    return [
        reconstruct(basis, each, layout.size, header.step, header.deblock, step)
        for each, step in zip(levels, restoring, strict=True)
    ]
