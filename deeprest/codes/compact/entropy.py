"""Lossless coding of levels with a range coder (Martin, 1979), from the constriction library.

A level is split into a token for its rough magnitude, and raw bits for the remainder and sign.
Levels of similar expected magnitude form a class, whose token probabilities adapt to its counts.
The tokens, classes and priors are this project's own.
"""

import zlib
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

import constriction
import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest.codes.compact.contexts import ONE
from deeprest.errors import InvalidCodesError

# Tokens stand for 0 to 7, and then for half an octave each.
_TOKEN_STARTS = np.array([*range(8), *(n << bits for bits in range(2, 23) for n in (2, 3))])
_TOKEN_SPANS = np.diff([*_TOKEN_STARTS, 1 << 24])
# The number of raw values for each token, including the sign, which zero lacks.
_PLAIN_CHOICES = np.where(_TOKEN_STARTS > 0, 2 * _TOKEN_SPANS, 1).astype(np.int32)

# constriction reserves a probability of 1 / 2²⁴ for each token and scales the weights to the rest.
# Weights that already sum to the rest are used unchanged, so no floating-point rounding occurs.
_TOTAL_WEIGHT = (1 << 24) - len(_TOKEN_STARTS)
_COUNT = 1 << 12
# Tuned: python -m benchmarks.tune compact
# The prior's weight, and the total at which counts halve. Changing them needs a new format version.
_PRIOR_COUNT = 48 * _COUNT
_MAX_COUNT = 4096 * _COUNT

_MARK_CHOICES = 1 << 16


def _class_bounds() -> Integers:
    bounds = [ONE >> 10]
    while bounds[-1] < ONE << 22:
        bounds.append(bounds[-1] + bounds[-1] // 3 + 1)
    return np.array(bounds)


def _prior(expected: int, total: int) -> list[int]:
    """Counts for a power-law tail with about this mean."""
    scale = 5 * expected + ONE
    reaching = [
        total * expected * scale**6 // ((expected + ONE) * (scale + (m - 1) * ONE) ** 6)
        for m in _TOKEN_STARTS[1:].tolist()
    ]
    return [more - fewer for more, fewer in pairwise([total, *reaching, 0])]


_CLASS_BOUNDS = _class_bounds()


@cache
def _priors(total: int) -> Integers:
    return np.array([_prior(bound * 7 // 8, total) for bound in _CLASS_BOUNDS.tolist()])


def _mark(shape: tuple[int, ...]) -> int:
    """A checksum of the shape, written at both ends of a stream."""
    # The first catches a wrong shape before memory is allocated; the last, the wrong filters.
    return zlib.crc32(np.array(shape, "<u4").tobytes()) % _MARK_CHOICES


class _Tables:
    def __init__(self) -> None:
        # Block means are distributed differently from other levels, and are counted separately.
        self._counts = np.stack([_priors(_PRIOR_COUNT)] * 2)

    def groups(self, are_means: bool, expected: Integers) -> Iterator[tuple[Integers, Any, Array]]:
        """For each class present: where its levels are, its model, and its counts to add to."""
        classes = np.searchsorted(_CLASS_BOUNDS[:-1], expected).astype(np.uint8)
        order = np.argsort(classes, kind="stable")
        sizes = np.bincount(classes)
        ends = np.cumsum(sizes)
        for number in np.flatnonzero(sizes):
            counts = self._counts[int(are_means), number]
            while counts.sum() > _MAX_COUNT:
                counts >>= 1
            weights = counts * _TOTAL_WEIGHT // counts.sum()
            weights[weights.argmax()] += _TOTAL_WEIGHT - weights.sum()
            model = constriction.stream.model.Categorical(weights.astype(np.float64), perfect=False)
            yield order[ends[number] - sizes[number] : ends[number]], model, counts


def _count(counts: Array, tokens: Array) -> None:
    counts += np.bincount(tokens, minlength=len(counts)) * _COUNT


class LevelWriter:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._coder = constriction.stream.queue.RangeEncoder()
        self._tables = _Tables()
        self._mark = _mark(shape)
        self._write_mark()

    def _write_mark(self) -> None:
        self._coder.encode(self._mark, constriction.stream.model.Uniform(_MARK_CHOICES))

    def write(self, levels: Integers, are_means: bool, expected: Integers) -> None:
        magnitudes = np.abs(levels)
        tokens = (np.searchsorted(_TOKEN_STARTS, magnitudes, side="right") - 1).astype(np.int32)
        for places, model, counts in self._tables.groups(are_means, expected):
            self._coder.encode(tokens[places], model)
            _count(counts, tokens[places])
        plain = (2 * (magnitudes - _TOKEN_STARTS[tokens]) + (levels < 0)).astype(np.int32)
        choices = _PLAIN_CHOICES[tokens[tokens > 0]]
        self._coder.encode(plain[tokens > 0], constriction.stream.model.Uniform(), choices)

    def finish(self) -> bytes:
        self._write_mark()
        return bytes(self._coder.get_compressed().astype("<u4").tobytes())


class LevelReader:
    def __init__(self, stream: bytes, shape: tuple[int, ...]) -> None:
        words = np.frombuffer(stream, "<u4", len(stream) // 4).astype(np.uint32)
        self._coder = constriction.stream.queue.RangeDecoder(words)
        self._tables = _Tables()
        self._mark = _mark(shape)
        self._read_mark()

    def _read_mark(self) -> None:
        if self._decode(constriction.stream.model.Uniform(_MARK_CHOICES)) != self._mark:
            raise _mismatch()

    def _decode(self, *arguments: Any) -> Array:
        try:
            return np.asarray(self._coder.decode(*arguments))
        except AssertionError:
            raise _mismatch() from None

    def read(self, are_means: bool, expected: Integers) -> Integers:
        tokens = np.empty(len(expected), np.int32)
        for places, model, counts in self._tables.groups(are_means, expected):
            tokens[places] = self._decode(model, len(places))
            _count(counts, tokens[places])
        plain = np.zeros(len(tokens), np.int64)
        choices = _PLAIN_CHOICES[tokens[tokens > 0]]
        plain[tokens > 0] = self._decode(constriction.stream.model.Uniform(), choices)
        return np.asarray((_TOKEN_STARTS[tokens] + (plain >> 1)) * (1 - 2 * (plain & 1)), np.int64)

    def finish(self) -> None:
        self._read_mark()
        if not self._coder.maybe_exhausted():
            raise _mismatch()


def _mismatch() -> InvalidCodesError:
    return InvalidCodesError("The codes file is damaged: its stream does not fit its header.")
