"""One compiled call from stamps to kernel gives what the general path gives."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXPONENTIAL, ignore_doubts

import hawkspec as hs
from hawkspec.moments.records import DeferredMoments

pytestmark = ignore_doubts
FORMS = {
    "plain": lambda t: t,
    "tied": lambda t: np.round(t, 1),
    "epoch": lambda t: np.round(t, 3) + 1.7e9,
    "dates": lambda t: (t * 1e6).astype("M8[us]"),
    "gap": lambda t: t + 500 * (t > t[len(t) // 2]),
    "burst": lambda t: np.sort(np.append(t, np.full(300, t[-1] / 2))),
}


def outcome(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = job()
        except hs.InputError as error:
            return str(error)
    numbers = found.values, found.norms, found.baseline, found.stderr, found.covariance.values
    return [one.tobytes() for one in numbers], [str(one.message) for one in caught], str(found)


def is_deferred(estimate):
    moments = estimate.covariance._records[0].moments
    return isinstance(moments, DeferredMoments) and "sums" not in vars(moments)


@given(
    st.integers(0, 99),
    st.sampled_from([30, 200, 3000]),
    st.sampled_from(list(FORMS)),
    st.sampled_from([(0.05, 2), (0.1, 0.1), (0.3, 60), (0.013, 0.13), (2, 10)]),
)
def test_it_equals_the_general_path_to_the_bit(seed, end, form, grid):
    times = FORMS[form](EXPONENTIAL.simulate(end, seed=seed).times[0])
    general = outcome(lambda: hs.estimate(iter([hs.Events(times)]), *grid))
    assert outcome(lambda: hs.estimate(times, *grid)) == general


def test_blocks_wait_for_errors_and_outlive_the_borrowed_array():
    times = EXPONENTIAL.simulate(2000, seed=0).times[0].copy()
    expected = hs.estimate(hs.covariance(times, 0.05, 2)).stderr
    found, saved = hs.estimate(times, 0.05, 2), hs.estimate(times, 0.05, 2)
    assert is_deferred(found)
    times[:] = 0
    hs.estimate(np.arange(500.0) ** 1.1, 0.05, 2)  # On the same buffers.
    np.testing.assert_array_equal(found.stderr, expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(saved)).stderr, expected)
    assert not is_deferred(found)


def test_a_live_estimate_keeps_its_errors_as_more_events_arrive():
    times = EXPONENTIAL.simulate(6000, seed=1).times[0]
    live = hs.OnlineEstimator(0.05, 2)
    live.update(times[:2000])
    early, expected = live.estimate(), hs.estimate(live.covariance())
    live.update(times[2000:])
    np.testing.assert_array_equal(early.values, expected.values)
    np.testing.assert_array_equal(early.stderr, expected.stderr)


def test_warnings_reach_the_caller():
    times = np.round(EXPONENTIAL.simulate(3000, seed=0).times[0], 1)
    with pytest.warns(hs.EstimationWarning) as caught:
        found = hs.estimate(times, 0.05, 2)
    assert [str(one.message) for one in caught] == list(found.warnings)
    assert {one.filename for one in caught} == {__file__}
