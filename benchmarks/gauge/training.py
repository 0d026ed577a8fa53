"""The network of `deeprest/noise/gauge/network.py` in PyTorch, and its training."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from benchmarks.gauge.examples import NO_LAW, Example
from deeprest._runtime.arrays import Array
from deeprest.noise.gauge.bands import BANDS, SHARES
from deeprest.noise.gauge.features import FEATURES, PLANES
from deeprest.noise.gauge.laws import LAWS
from deeprest.noise.gauge.network import DILATIONS

Tensor = Any
Parameters = dict[str, Tensor]

_STATE, _MIXED, _WIDE, _SUMMARY, _HEADS = 64, 48, 128, 96, 2
_BATCH_BLOCKS = 6144
_DECILE = 0.1
# Muon's rate for the hidden layers' matrices, and Adam's for everything else.
_RATES = 0.006, 0.003


def initial_parameters() -> Parameters:
    parameters: Parameters = {}

    def dense(name: str, inputs: int, outputs: int, gain: float = 1.0) -> None:
        parameters[f"{name}.weight"] = torch.randn(inputs, outputs) * gain / math.sqrt(inputs)
        parameters[f"{name}.bias"] = torch.zeros(outputs)

    def two_layers(name: str, *sizes: int, gain: float = 1.0) -> None:
        for number, pair in enumerate(pairwise(sizes)):
            dense(f"{name}.{number}", *pair, gain if number else 1.0)

    def summary(name: str, outputs: int) -> None:
        dense(f"{name}.attention", _STATE, _HEADS, 0.5)
        two_layers(name, (1 + _HEADS) * _STATE, _SUMMARY, outputs, gain=0.3)

    two_layers("stem", FEATURES, _WIDE, _STATE)
    for name in (f"layer{number}" for number in range(len(DILATIONS))):
        parameters[f"{name}.kernel"] = torch.randn(3, 3, _STATE, _MIXED) / math.sqrt(9 * _STATE)
        summary(f"{name}.summary", _MIXED)
        dense(f"{name}.out", _MIXED, _STATE, 0.3)
    two_layers("head", _STATE, _WIDE, 1 + 2 * PLANES * BANDS, gain=0.3)
    summary("laws", len(LAWS))
    return {name: each.requires_grad_() for name, each in parameters.items()}


def forward(parameters: Parameters, features: Tensor) -> tuple[Tensor, Tensor]:
    """The head's outputs for each block, and the laws' log odds."""

    def dense(name: str, values: Tensor) -> Tensor:
        return functional.linear(values, parameters[f"{name}.weight"].T, parameters[f"{name}.bias"])

    def two_layers(name: str, values: Tensor) -> Tensor:
        return dense(f"{name}.1", dense(f"{name}.0", values).relu_())

    def summary(name: str, state: Tensor) -> Tensor:
        flat = state.flatten(1, 2)
        scores = dense(f"{name}.attention", flat).transpose(1, 2)
        shares = functional.pad(scores, (0, 0, 1, 0)).softmax(dim=2)
        return two_layers(name, (shares @ flat).flatten(1))

    state = two_layers("stem", features)
    for number, gap in enumerate(DILATIONS):
        name = f"layer{number}"
        kernel = parameters[f"{name}.kernel"].permute(3, 2, 0, 1)
        mixed = functional.conv2d(state.permute(0, 3, 1, 2), kernel, padding=gap, dilation=gap)
        mixed = mixed.permute(0, 2, 3, 1) + summary(f"{name}.summary", state)[:, None, None]
        state = state + dense(f"{name}.out", mixed.relu_())
    return two_layers("head", state), summary("laws", state)


# Bands count more the more coefficients they have, but the lowest matter beyond their number.
_BAND_WEIGHTS = np.outer([1, 0.4, 0.4], SHARES**0.25).ravel()


def _losses(parameters: Parameters, batch: Sequence[Example], flips: list[int]) -> Tensor:
    features, levels, outliers = (
        torch.from_numpy(np.stack([getattr(each, name) for each in batch])).flip(flips)
        for name in ("features", "levels", "outliers")
    )
    with torch.autocast("cpu", torch.bfloat16):
        head, laws = forward(parameters, features.bfloat16())
    found, medians, doubts = (x.float() for x in head.split([1, *[PLANES * BANDS] * 2], dim=3))
    weights = torch.tensor(_BAND_WEIGHTS / _BAND_WEIGHTS.sum(), dtype=torch.float32)
    errors = levels.flatten(3).float() - medians
    over = errors.detach() + doubts.abs()
    wanted = torch.tensor([each.law for each in batch])
    return torch.stack(
        [
            errors.abs().mean(dim=(0, 1, 2)) @ weights,
            (_DECILE * over + (-over).relu()).mean(dim=(0, 1, 2)) @ weights,
            0.3 * functional.binary_cross_entropy_with_logits(found[..., 0], outliers.float()),
            0.06
            / len(batch)
            * functional.cross_entropy(laws.float(), wanted, ignore_index=NO_LAW, reduction="sum"),
        ]
    )


def _batches(examples: Sequence[Example], rng: np.random.Generator) -> list[list[Example]]:
    """One epoch, in batches of one size each."""
    by_size = defaultdict(list)
    for index in rng.permutation(len(examples)):
        by_size[examples[index].outliers.size].append(examples[index])
    batches = [
        alike[first : first + count]
        for blocks, alike in by_size.items()
        for count in [max(12, _BATCH_BLOCKS // max(blocks, 128))]
        for first in range(0, len(alike) - count + 1, count)
    ]
    return [batches[index] for index in rng.permutation(len(batches))]


def train(
    parameters: Parameters, examples: Sequence[Example], epochs: int, pace: float
) -> Iterator[Array]:
    """Change the parameters in place, and yield each epoch's losses. `pace` scales the rates."""
    # Muon takes only matrices, so it is given views of the kernels.
    hidden = {
        name: each.detach().flatten(0, -2)
        for name, each in parameters.items()
        if each.ndim > 1 and each.shape[-1] > len(LAWS) and name != "head.1.weight"
    }
    others = [each for name, each in parameters.items() if name not in hidden]
    optimisers = [
        torch.optim.Muon(hidden.values(), weight_decay=0.02),
        torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.0),
    ]
    rng = np.random.default_rng(0)
    for epoch in range(epochs):
        batches, history = _batches(examples, rng), []
        for number, batch in enumerate(batches):
            done = (epoch + (number + 1) / len(batches)) / epochs
            losses = _losses(parameters, batch, [axis for axis in (1, 2) if rng.random() < 0.5])
            losses.sum().backward()
            torch.nn.utils.clip_grad_norm_(parameters.values(), 1.0)
            for name, view in hidden.items():
                view.grad = parameters[name].grad.reshape(view.shape)
            for optimiser, rate in zip(optimisers, _RATES, strict=True):
                optimiser.param_groups[0]["lr"] = pace * rate * min(done / 0.01, 1.005 - done)
                optimiser.step()
            for each in parameters.values():
                each.grad = None
            history.append(losses.detach().numpy())
        yield np.mean(history, axis=0)
