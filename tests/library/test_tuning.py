from benchmarks import tune
from tests.samples import needs_data


def test_every_tuned_constant_names_a_suite_that_exists():
    constants = list(tune.tuned_constants())
    assert {suite for suite, _, _ in constants} == set(tune.SUITES)
    assert all(
        any(tune._variants(getattr(module, name), 1.25, name)) for _, module, name in constants
    )


@needs_data
def test_a_sweep_changes_the_result_and_then_restores_the_constant():
    lower, higher = tune.sweep("white", "_FAST.threshold_factors[0]", 1)
    assert 0 != float(lower[2]) != float(higher[2]) != 0
    assert tune.PRESETS["fast"].threshold_factors[0] == 3.3
