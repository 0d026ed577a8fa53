"""The presets. Each is a value; one pipeline runs them all."""

from dataclasses import dataclass

from deeprest.options import PresetName
from deeprest.transform.layers import Scheme


@dataclass(frozen=True)
class Preset:
    patch_size: int
    # Residual maps read by layers 2, 3, ...; layers past these repeat the last.
    keep: tuple[int, ...]
    # The same where the noise has more energy than the picture, and more maps would learn it.
    keep_in_heavy_noise: tuple[int, ...]
    # Thresholds as multiples of the noise level: of layer 1, and of the deeper layers.
    threshold_factors: tuple[float, float]
    scheme: Scheme
    iterations: int
    max_patches: int


_FAST = Preset(
    patch_size=8,
    keep=(32, 32, 16),
    keep_in_heavy_noise=(32, 16, 16),
    threshold_factors=(3.3, 2.9),
    scheme=Scheme(boundary="mirror", averaging="sparsity"),
    iterations=20,
    max_patches=32768,
)

PRESETS: dict[PresetName, Preset] = {
    "fast": _FAST,
    "balanced": _FAST,
    "best": _FAST,
    "paper": Preset(
        patch_size=9,
        keep=(49, 36, 25, 16),
        keep_in_heavy_noise=(36, 25, 16, 9),
        threshold_factors=(3.3, 3.1),
        scheme=Scheme(boundary="wrap", averaging="uniform"),
        iterations=100,
        max_patches=1 << 20,
    ),
}
