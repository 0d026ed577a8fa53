import numpy as np
import pytest

import deeprest
from deeprest._runtime.simd.vectors import buffer, padded
from deeprest.transform.learning import learn_layer
from deeprest.transform.sweeps import TrainingPatches
from tests import plain, samples

IMAGE = samples.noisy(samples.grey(), 15)
VARIANTS = [
    {},
    {"shrinkage": "soft"},
    {"stride": 3, "patch_size": 6},
    {"keep": [8, 12], "filter_size": [3, 1], "filter_width": [2, 1]},
]


def training_patches(columns, execution, kind=TrainingPatches):
    length, count = columns.shape
    matrix = buffer(count, padded(length))
    matrix[:, :length] = columns.T
    return kind(matrix, count, length, execution)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_layers_stay_unitary_and_objectives_never_rise(options):
    learned = deeprest.learn_with_details(IMAGE, sigma=15, iterations=30, **options)
    for layer, history in zip(learned.model.layers, learned.histories[0], strict=True):
        np.testing.assert_allclose(layer.matrix @ layer.matrix.T, np.eye(layer.maps), atol=1e-5)
        assert len(history.objective) == 31
        assert np.diff(history.objective).max() <= 1e-6 * history.objective[0]
    first = learned.histories[0][0].objective
    assert first[-1] < 0.999 * first[0]


@pytest.mark.parametrize("soft", [False, True])
def test_an_iteration_equals_the_plain_update(soft, execution):
    columns = np.random.default_rng(0).laplace(size=(21, 9600)).astype(np.float32)
    start = plain.dct(21)
    codes = plain.shrink(start @ columns, 2.0, soft)
    penalty = 2 * 2.0 * np.abs(codes).sum() if soft else 2.0**2 * np.count_nonzero(codes)
    objective = np.square(start @ columns - codes).sum() + penalty

    patches = training_patches(columns, execution)
    matrix, history = learn_layer(patches, start, 2.0, soft, 1, execution)
    np.testing.assert_allclose(matrix, plain.procrustes(columns, codes), atol=1e-5)
    assert history.objective[0] == pytest.approx(objective / 9600, rel=1e-5)


def test_a_planted_transform_is_recovered(execution):
    rng = np.random.default_rng(0)
    planted = np.linalg.qr(rng.normal(size=(16, 16)))[0]
    codes = rng.normal(0, 4, (16, 6400)) * (rng.random((16, 6400)) < 0.12)
    columns = planted.T @ codes + rng.normal(0, 0.05, codes.shape)
    assert np.abs(planted).max(axis=1).mean() < 0.7  # the start says nothing of it

    patches = training_patches(columns, execution)
    matrix, _ = learn_layer(patches, np.eye(16), 1.5, False, 150, execution)
    assert np.abs(matrix @ planted.T).max(axis=0).min() > 0.999


def test_the_whole_method_agrees_with_the_plain_statement():
    truth = samples.grey(72, 72)
    image = samples.noisy(truth, 20)
    expected = plain.denoise(image, 20, keep=(49, 36), iterations=10)
    actual = deeprest.denoise(image, sigma=20, preset="paper", layers=3, iterations=10)
    # Rounding flips a few thresholds, after which the two learn slightly different filters.
    assert samples.psnr(actual, truth) == pytest.approx(samples.psnr(expected, truth), abs=0.05)
    assert samples.psnr(actual, expected) > 45


def test_deep_layers_are_alive():
    truth = samples.grey(192, 192)
    image = samples.noisy(truth, 20)
    options = {"sigma": 20, "preset": "paper", "iterations": 30}
    histories = deeprest.learn_with_details(image, **options).histories[0]
    assert len(histories) == 5
    assert all(history.nonzeros_per_patch > 0.03 for history in histories)
    one, three, five = (deeprest.denoise(image, layers=count, **options) for count in (1, 3, 5))
    assert samples.psnr(three, truth) > samples.psnr(one, truth) + 0.1
    assert np.abs(five - three).mean() > 0.1


def test_deeper_layers_read_the_residual_maps_of_most_energy():
    model = deeprest.learn(IMAGE, sigma=15, preset="paper", layers=2, iterations=5)
    patches = plain.extract(IMAGE[:, :, None], 9, 9)
    coefficients = model.layers[0].matrix @ (patches - patches.mean(axis=0))
    energies = np.square(coefficients - plain.shrink(coefficients, 3.3 * 15)).sum(axis=1)
    assert model.layers[1].depth == 49
    assert np.diff(energies).max() < 1e-3 * energies[0]


def test_every_image_contributes_to_a_shared_model():
    rng = np.random.default_rng(0)
    rows, columns = np.mgrid[:90, :90]
    rising = rng.normal(0, 40, 200)[rows + columns]
    falling = rng.normal(0, 40, 200)[(rows - columns)[:70]]

    def nonzeros(image, model):
        codes = plain.encode(image, [model.layers[0].filters], [20])[1][0]
        return np.count_nonzero(codes) / image.size

    options = {"layers": 1, "thresholds": 20, "patch_size": 5, "iterations": 60}
    alone, both = deeprest.learn(rising, **options), deeprest.learn([rising, falling], **options)
    assert nonzeros(falling, both) < 0.9 * nonzeros(falling, alone)


@samples.needs_data
@pytest.mark.slow
def test_boat_is_as_the_paper_reports():
    truth = deeprest.read_image(samples.DATA / "grey/set12/10.png").pixels
    image = samples.noisy(truth, 20)
    learned = deeprest.learn_with_details(image, sigma=20, preset="paper")
    nonzeros = [history.nonzeros_per_patch for history in learned.histories[0]]
    assert nonzeros == pytest.approx([1.7, 0.4, 0.2, 0.12, 0.06], rel=0.15)
    denoised = deeprest.denoise(image, sigma=20, preset="paper", model=learned.model)
    assert samples.psnr(denoised.clip(0, 255), truth) == pytest.approx(30.54, abs=0.1)


def test_hurried_learning_gets_further_and_its_objective_never_rises():
    def first_layer(**options):
        learned = deeprest.learn_with_details(IMAGE, sigma=15, preset="fast", **options)
        assert all(layer.is_unitary for layer in learned.model.layers)
        return np.array(learned.histories[0][0].objective)

    hurried = first_layer()
    assert hurried[-1] < first_layer(iterations=len(hurried) - 1)[-1]
    assert np.diff(hurried).max() <= 1e-6 * hurried[0]


def test_a_hurried_step_that_goes_too_far_is_taken_back(execution):
    class Watched(TrainingPatches):
        def sweep(self, *arguments, **options):
            outcome = super().sweep(*arguments, **options)
            tried.append(outcome[1])
            return outcome

    # These codes are sparse from the start, so the plain step is nearly exact and more is too much.
    rng, tried = np.random.default_rng(0), []
    codes = rng.normal(0, 4, (16, 6400)) * (rng.random((16, 6400)) < 0.12)
    start = np.linalg.qr(np.eye(16) + rng.normal(0, 0.05, (16, 16)))[0]
    patches = training_patches(codes + rng.normal(0, 0.05, codes.shape), execution, Watched)
    matrix, history = learn_layer(patches, start, 1.5, False, 20, execution, hurried=True)
    assert np.diff(tried).max() > 1e-4 * tried[0]
    assert np.diff(history.objective).max() <= 1e-6 * history.objective[0]
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(16), atol=1e-5)
