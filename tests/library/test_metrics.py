import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import deeprest
from tests import samples


@pytest.mark.parametrize("truth", [samples.grey(400, 300), samples.colour()], ids=np.ndim)
def test_metrics_equal_those_of_scikit_image(truth):
    image = samples.noisy_bytes(truth, 12)
    quality = deeprest.compare(image, truth)
    axis = 2 if truth.ndim == 3 else None
    assert quality.peak == 255
    assert quality.psnr == pytest.approx(peak_signal_noise_ratio(truth, image))
    assert quality.ssim == pytest.approx(structural_similarity(truth, image, channel_axis=axis))


@pytest.mark.parametrize(
    ("values", "dtype", "peak"),
    [([0, 9], "u2", 65535), ([0, 0.8], "f4", 1), ([3, 240], "f8", 255), ([-2, 5], "f4", 7)],
)
def test_the_peak_follows_the_reference(values, dtype, peak):
    reference = np.array([values], dtype)
    assert deeprest.compare(reference, reference) == deeprest.Quality(np.inf, 1, peak)


def test_a_reference_of_another_size_is_refused():
    with pytest.raises(deeprest.ReferenceMismatchError, match=r"5×4.*4×4"):
        deeprest.compare(np.zeros((4, 4)), np.zeros((4, 5)))
