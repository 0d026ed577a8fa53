import pytest

from tests import fuzzing


@pytest.mark.parametrize("target", fuzzing.TARGETS)
def test_each_fuzzing_target_accepts_its_seeds(target):
    """If it refused them, every mutation would stop at the first check and find nothing."""
    seeds = fuzzing.TARGETS[target][1]()
    assert seeds
    assert all(fuzzing.attempt(target, seed) for seed in seeds)
