"""Parts carry their place, their release and a checksum."""

import numpy as np
import pytest

import deeprest
from tests import samples

OPTIONS = {"preset": "fast", "across": "none", "axes": "TYX"}


def worked(folder, seed=0):
    folder.mkdir()
    stack = samples.noisy(samples.volume(4, 48), 10, seed)
    split = deeprest.split_denoising(stack, folder, 4, **OPTIONS)
    results = [part.with_suffix(".result") for part in split.parts]
    for part, result in zip(split.parts, results, strict=True):
        deeprest.denoise_part(part, result)
    return stack, split, results


def test_results_are_joined_in_any_order_but_each_once_and_of_one_split(tmp_path):
    stack, split, results = worked(tmp_path / "own")
    joined = deeprest.join_denoising(stack, split.outline, results[::-1], **OPTIONS)
    assert np.array_equal(joined.image, deeprest.denoise(stack, **OPTIONS))
    first, *rest = results
    foreign, before = worked(tmp_path / "other", 1)[2][0], stack.copy()
    for wrong in ([], rest, results[:-1], [rest[0], *rest], [foreign, *rest], split.parts):
        with pytest.raises(deeprest.InvalidModelError):
            deeprest.join_denoising(stack, split.outline, wrong, overwrite=True, **OPTIONS)
    assert np.array_equal(stack, before)
    with pytest.raises(deeprest.InvalidModelError):
        deeprest.denoise_part(first, tmp_path / "again")


def test_a_damaged_file_or_another_releases_is_refused(tmp_path, monkeypatch):
    stack, split, results = worked(tmp_path / "own")
    for path in (split.parts[1], results[1]):
        data = path.read_bytes()
        path.write_bytes(data[:-6000] + bytes(4096) + data[-1904:])
    with pytest.raises(deeprest.InvalidModelError, match="damaged"):
        deeprest.denoise_part(split.parts[1], tmp_path / "result")
    with pytest.raises(deeprest.InvalidModelError, match="damaged"):
        deeprest.join_denoising(stack, split.outline, results, **OPTIONS)
    monkeypatch.setattr(deeprest, "__version__", "99")
    with pytest.raises(deeprest.InvalidModelError, match="release"):
        deeprest.denoise_part(split.parts[0], tmp_path / "result")
