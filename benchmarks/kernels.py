"""The hot loops' arithmetic on one core, as a share of a large float32 matrix product's.

Only the operations that the method needs are counted: no padding, and half of what is symmetric.
A flat group counts as much as one that is solved.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import deeprest
from benchmarks.common import add_noise, load, print_table
from benchmarks.serving import seconds
from deeprest.refinement import steps
from deeprest.transform import encoder, sweeps

TURNS = 20


def _learning(_result: None, patches: Any, _bounds: Any, _run: Any, weights: Any, *_: Any) -> float:
    return float(2 * len(patches) * len(weights) ** 2)


def _encoding(_result: None, *arguments: Any) -> float:
    sizes, residuals = arguments[4], arguments[-1]
    return float(2 * residuals.shape[0] * residuals.shape[1] * (sizes[:, 0] @ sizes[:, 1]))


def _matching(count: int, *arguments: Any) -> float:
    (_, side), (radius, _) = arguments[2], arguments[4]
    return float(2 * count * (2 * radius * side) ** 2)


def _combining(_result: None, *arguments: Any) -> float:
    (count, size), side = arguments[3].shape, arguments[5]
    return float(count * size**2 * (3 * side**2 + size))


LOOPS: dict[str, tuple[object, str, Callable[..., float]]] = {
    "learning": (sweeps, "_sweep_chunks", _learning),
    "encoding": (encoder, "_encode_stage", _encoding),
    "block matching": (steps, "match_patches", _matching),
    "ridge regression": (steps, "combine_groups", _combining),
}


def main() -> None:
    operations: dict[str, float] = defaultdict(float)
    spent: dict[str, float] = defaultdict(float)

    def timed(name: str, kernel: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: Any) -> object:
            started = time.perf_counter()
            result = kernel(*arguments)
            spent[name] += time.perf_counter() - started
            operations[name] += LOOPS[name][2](result, *arguments)
            return result

        return call

    (boat,) = load("grey/set12/10.png").values()
    image = add_noise(boat, 25, 0)
    square = np.ones((2048, 2048), np.float32)
    works = (lambda: square @ square), (lambda: deeprest.denoise(image, sigma=25, threads=1))
    deeprest.warm_up()
    with threadpool_limits(1), ExitStack() as patches:
        for name, (module, kernel, _) in LOOPS.items():
            patches.enter_context(
                patch.object(module, kernel, timed(name, getattr(module, kernel)))
            )
        # They take turns, so that a drift in the machine falls on both.
        products, total = np.sum([[seconds(work) for work in works] for _ in range(TURNS)], axis=0)
    peak = TURNS * 2 * len(square) ** 3 / products
    rates = {name: operations[name] / spent[name] for name in LOOPS}
    print_table(
        [
            "`balanced`, 512×512",
            "share of the time",
            "GFLOP/s",
            f"share of BLAS's {peak / 1e9:.0f}",
        ],
        (
            [name, f"{spent[name] / total:.0%}", round(rate / 1e9), f"{rate / peak:.0%}"]
            for name, rate in rates.items()
        ),
    )


if __name__ == "__main__":
    main()
