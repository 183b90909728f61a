import numpy as np
import pytest
from scipy import stats

from beambits.flowgraphs.results import intervals


def test_the_mean_has_students_interval(rng):
    values = rng.normal(size=12)
    assert intervals.mean([*values, np.nan])[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert np.isnan(intervals.mean([3.0]).low)


@pytest.mark.parametrize("fading", [False, True])
def test_error_rate_intervals_cover_the_truth_when_errors_cluster(rng, fading):
    bits, covered = np.full(200, 10_000), 0
    for _ in range(400):
        errors = rng.binomial(bits, 1e-3 * (rng.exponential(size=200) if fading else 1))
        _, low, high = intervals.error_rate(errors, bits, bits)
        covered += low <= 1e-3 <= high
    assert 0.91 < covered / 400 < 0.99


def test_no_errors_gives_the_rule_of_three():
    assert intervals.error_rate([0, 0], [2000, 2000], [1000, 1000]) == pytest.approx((0, 0, 3 / 2000), rel=3e-3)


def test_correlated_frames_count_in_groups(rng):
    values = np.repeat(rng.normal(size=30), 20)
    assert intervals.mean(values, group=20) == pytest.approx(intervals.mean(values[::20]))
