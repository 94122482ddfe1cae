"""What any release pickled opens whole, and what is pickled now names nothing private."""

import io
import pickle

import numpy as np
import pytest
import specimens
from support import ignore_doubts, python

import hawkspec as hs

pytestmark = [ignore_doubts, pytest.mark.slow]
FILES = sorted(specimens.KEPT.glob("pickles-*.pickle"))
KEPT = {
    f"{path.stem} {label}": entry
    for path in FILES
    for label, entry in pickle.loads(path.read_bytes()).items()
}


def assert_holds(found, expected):
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    else:
        np.testing.assert_array_equal(found, expected)
    assert not isinstance(found, np.ndarray) or found.ndim == np.ndim(expected)


@pytest.mark.parametrize("label", KEPT)
def test_a_released_pickle_opens_whole_and_pickles_again(label):
    stored, expected = KEPT[label]
    loaded = pickle.loads(stored)
    assert_holds(specimens.contents(loaded), expected)
    assert_holds(specimens.contents(again := pickle.loads(pickle.dumps(loaded))), expected)
    assert (str(again), repr(again)) == (str(loaded), repr(loaded))
    if isinstance(loaded, hs.Estimate | hs.Network):
        assert f"{expected['branching_ratio']:z.3f}" in str(loaded)


@pytest.mark.parametrize(
    ("label", "release"),
    [
        (label, release)
        for release in (path.stem.removeprefix("pickles-") for path in FILES[1:])
        for label in specimens.SAVED
        if f"pickles-{release} {label}" in KEPT
    ],
)
def test_a_released_file_opens_whole(label, release):
    loaded = hs.load(specimens.saved_path(label, release))
    assert_holds(specimens.contents(loaded), KEPT[f"pickles-{release} {label}"][1])
    assert loaded.to_model().names == loaded.names


def test_old_results_still_work_with_new_ones(tmp_path):
    old = {label: pickle.loads(stored) for label, (stored, _) in KEPT.items()}
    events, fit = old["pickles-1.0.0 events"], old["pickles-1.0.0 estimate"]
    _, *others = specimens.days()
    again = hs.estimate([events, *others], 0.5, 4, structure="general", drift=None)
    np.testing.assert_allclose(again.values, fit.values, atol=1e-9)
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(hs.load(tmp_path / "fit").values, fit.values)
    with pytest.raises(hs.InputError, match="twice"):
        old["pickles-1.0.0 covariance"] + again.covariance
    assert np.isfinite(old["pickles-1.0.0 model"].log_likelihood(events))
    assert not fit.values.flags.writeable and not events.times[0].flags.writeable


def test_a_pickle_opens_before_anything_is_imported():
    code = f"""
import pickle, sys
kept = pickle.load(open({str(FILES[0])!r}, "rb"))
assert "hawkspec" not in sys.modules
print(type(pickle.loads(kept["symmetry"][0])).__name__)
"""
    assert python(code) == "SymmetryCheck\n"


class _PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("hawkspec.") and (module != "hawkspec" or name in hs.__all__)
        return super().find_class(module, name)


def test_results_are_pickled_by_public_names_and_plain_values():
    objects = specimens.specimens()
    for label in objects:
        copy = _PublicOnly(io.BytesIO(pickle.dumps(objects[label]))).load()
        assert_holds(specimens.contents(copy), specimens.contents(objects[label]))


@pytest.mark.parametrize(
    "options", [{}, {"window": 60, "drift": 10}, {"marks": [1], "grid": "log"}]
)
def test_an_online_estimator_goes_on_from_its_pickle(options):
    model = hs.MarkedHawkes(1, [hs.Exponential(1, 4)] * 2, edges=[1], marks=[0, 2])
    first, *rest = model.simulate_chunks(400, seed=0, size=200)
    (live := hs.OnlineEstimator(0.25, 2, **options)).update(first)
    copy = _PublicOnly(io.BytesIO(pickle.dumps(live))).load()
    for chunk in rest:
        live.update(chunk)
        copy.update(chunk)
    np.testing.assert_array_equal(copy.estimate().values, live.estimate().values)


def test_importing_adds_no_import_hook():
    assert "hawkspec" not in python("import sys, hawkspec; print(sys.meta_path)")


@pytest.mark.parametrize(
    "make",
    [lambda: hs.Exponential(1, 4), lambda: hs.OnlineEstimator(1, 2), lambda: hs.read(__file__)],
)
def test_a_pickle_from_a_later_release_is_refused(make):
    thing = make()
    with pytest.raises(hs.InputError, match="upgrade"):
        type(thing).__new__(type(thing)).__setstate__(thing.__getstate__() | {"version": 99})
