"""Train the gauge from nothing, and write its weights into the package.

    python -m benchmarks.gauge

docs/development.md says what it needs.
Everything is seeded, so the same machine and libraries give the same weights.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import torch
from safetensors.numpy import save_file
from threadpoolctl import threadpool_limits

from benchmarks.gauge import photographs
from benchmarks.gauge.examples import Example, Lesson, example
from benchmarks.gauge.training import Parameters, forward, initial_parameters, train
from deeprest.noise.gauge.network import WEIGHTS_FILE, run_network

# The cases' seeds run from 0. Benchmarks and tests use seeds from a million up.
_ORDINARY, _HARD, _GRAINY, _CHUNK = 96_000, 24_000, 14_000, 2000
# Textures are learned first. Then grain is, beside this many of the ordinary and hard examples.
_REVISED = slice(_ORDINARY - 40_000, _ORDINARY + 8000)


def _examples_from(first: int) -> list[Example]:
    pictures = photographs.for_training()
    lesson: Lesson = "ordinary" if first < _ORDINARY else "hard"
    lesson = lesson if first < _ORDINARY + _HARD else "grainy"
    with threadpool_limits(1):
        return [example(seed, pictures, lesson) for seed in range(first, first + _CHUNK)]


def _check(parameters: Parameters, sample: Example) -> None:
    """NumPy must compute what PyTorch was trained to."""
    features = sample.features.astype(np.float32)
    head, laws = (x[0].detach().numpy() for x in forward(parameters, torch.tensor(features[None])))
    found = run_network(features, {name: x.detach().numpy() for name, x in parameters.items()})
    np.testing.assert_allclose(found.outliers, head[:, :, 0], atol=1e-2)
    np.testing.assert_allclose(found.laws, laws, atol=1e-2)


def main() -> None:
    with ProcessPoolExecutor() as pool:
        chunks = pool.map(_examples_from, range(0, _ORDINARY + _HARD + _GRAINY, _CHUNK))
        examples = [each for chunk in chunks for each in chunk]
    torch.set_num_threads(1)
    torch.manual_seed(0)
    parameters = initial_parameters()
    stages = (examples[:-_GRAINY], 5, 1.0), (examples[_REVISED] + examples[-_GRAINY:], 2, 0.25)
    for stage in stages:
        for losses in train(parameters, *stage):
            print(f"Losses of level, doubt, outliers and law: {losses.round(4)}", flush=True)
        # The file holds half precision.
        parameters = {
            name: x.detach().half().float().requires_grad_() for name, x in parameters.items()
        }
    _check(parameters, examples[0])
    save_file({name: x.detach().half().numpy() for name, x in parameters.items()}, WEIGHTS_FILE)


if __name__ == "__main__":
    main()
