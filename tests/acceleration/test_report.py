"""The report, failures of our own code, and ``run --check``."""

import inspect
import re
import time

import numpy as np
import pytest
from scipy import ndimage
from skimage import filters, measure, morphology

import gpumorph as gm
from gpumorph.acceleration import catalogue, comparing, ledger, visits
from gpumorph.acceleration.handle import Acceleration
from gpumorph.ndimage import grey, labelling
from gpumorph.skimage._impl import region
from tests.support import accelerated, process, samples

IMAGE = samples.terrain((200, 200))


@pytest.fixture
def clock(monkeypatch):
    """Time stands still, except where a test moves it on."""
    now = [1.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def spend(seconds):
        now[0] += seconds

    return spend


def test_rows_go_by_time_and_no_second_is_counted_twice(clock, monkeypatch):
    def slow_label(image, *_):
        clock(4)
        return image, np.array(0)

    def statistic(values):
        clock(1)
        ndimage.generic_filter(np.ones(1), lambda _: clock(2) or 0, 1)
        return ndimage.label(IMAGE)[1]

    monkeypatch.setattr(labelling, "_label", slow_label)
    with gm.accelerate(report=True) as handle:
        clock(8)
        ndimage.grey_erosion(IMAGE, 3)
        line = inspect.currentframe().f_lineno + 1
        ndimage.labeled_comprehension(IMAGE, None, None, statistic, int, 0)
    text = handle.report()
    seconds = re.findall(r"(?m)^scipy.ndimage.(\w+) .* ([\d.]+)$", text)
    assert seconds == [
        ("label", "4.000"),
        ("labeled_comprehension", "3.000"),  # with the filter, which gpumorph does not have either
        ("grey_erosion", "0.000"),
    ]
    assert re.search(rf"1 left: gpumorph does not have .*3.000 s, at .*report.py:{line}\)", text)
    assert "The whole time was 15.000 s" in text
    assert "4.000 s in calls that gpumorph took" in text
    assert "3.000 s in functions that it does not have" in text
    assert "8.000 s elsewhere" in text


def test_a_reason_names_the_programs_line_and_not_the_librarys():
    with gm.accelerate() as handle:
        line = inspect.currentframe().f_lineno + 1
        filters.median(np.where(IMAGE > 99, np.nan, 1))
    assert re.search(rf"1 left: NaN in a window .*test_report.py:{line}\)", handle.report())


def test_a_reason_names_the_kind_of_array_or_its_dtype():
    with gm.accelerate(report=True) as handle:
        ndimage.median_filter(np.ma.array(IMAGE), footprint=morphology.disk(1))
        ndimage.median_filter(IMAGE.astype("f2")[0].repeat(2), 3)
    assert "the image is a MaskedArray" in handle.report()
    assert "the image has the dtype float16" in handle.report()
    assert "disk" not in handle.report()


def test_what_is_never_taken_is_patched_only_for_a_report():
    functions = ndimage.gaussian_filter, ndimage.generate_binary_structure, filters.median

    def codes():
        return [inspect.unwrap(function).__code__ for function in functions]

    before = codes()
    with gm.accelerate():
        assert codes() == before
        with gm.accelerate(report=True) as handle:
            filters.median(ndimage.gaussian_filter(IMAGE, 1))
        assert codes() == before
    rows = accelerated.rows(handle.report())
    assert [rows[name] for name in ("gaussian_filter", "median", "median_filter")] == [
        (1, 0),
        (1, 0),
        (1, 1),
    ]


@pytest.fixture
def _broken(monkeypatch):
    monkeypatch.setattr(grey, "GreyCall", None)
    monkeypatch.setattr(visits, "_have_failed", set())


@pytest.mark.usefixtures("_broken")
def test_a_failure_goes_to_the_original_with_one_warning(monkeypatch):
    monkeypatch.delenv("GPUMORPH_STRICT")
    expected = ndimage.grey_closing(IMAGE, (7, 2))
    with gm.accelerate() as handle, pytest.warns(RuntimeWarning, match="failed") as caught:
        found = [ndimage.grey_closing(IMAGE, (7, 2)) for _ in range(2)]
    np.testing.assert_array_equal(found, [expected] * 2, strict=True)
    names = [re.search(r"failed in \S+\.(\w+)", str(each.message))[1] for each in caught]
    assert names.count("grey_closing") == 1
    assert {each.filename for each in caught} == {__file__}
    assert "2 FAILED: TypeError: 'NoneType' object is not callable" in handle.report()
    assert not handle.ledger.passes_a_check()


@pytest.mark.usefixtures("_broken")
def test_a_failure_is_raised_when_strict():
    with gm.accelerate(), pytest.raises(TypeError, match="NoneType"):
        ndimage.grey_closing(IMAGE, (7, 2))


def checking():
    return Acceleration(exact=True, check=True, ledger=ledger.Ledger())


def test_a_small_difference_beside_a_large_value_counts_and_is_placed():
    found = comparing.difference(np.array([1e6, 0.5]), np.array([1e6, 0]))
    assert found == "1 of 2 values differ, the most at (1,): 0.5 in place of 0.0"


def test_a_check_sees_the_memory_order_and_the_dtype():
    assert comparing.difference(np.eye(3, order="F"), np.eye(3)) == "another memory order"
    assert comparing.difference(np.eye(3, dtype="f4"), np.eye(3)) == "float32 in place of float64"


def test_a_sum_that_cancels_is_judged_by_its_terms():
    values = np.random.default_rng(0).standard_normal((300, 300))
    values -= values.mean()
    labels = np.ones(values.shape, int)
    expected = ndimage.sum_labels(values, labels, [1])
    with checking() as handle:
        assert ndimage.sum_labels(values, labels, [1]) != expected
    assert accelerated.taken(handle) == {"sum_labels"}
    assert handle.ledger.passes_a_check()


def test_a_check_compares_the_properties_of_regions(monkeypatch):
    labels = samples.labels(IMAGE.shape, values=20, grain=20) % 21
    with checking() as handle:
        measure.regionprops(labels, IMAGE)
        assert handle.ledger.passes_a_check()
        read = region.TableRow.read

        def misread(row, each, name):
            return read(row, each, name) + (name == "intensity_mean") / 100

        monkeypatch.setattr(region.TableRow, "read", misread)
        measure.regionprops(labels, IMAGE)
    assert re.search("DIFFERS in 1 call .* in 'intensity_mean'", handle.report())
    assert not handle.ledger.passes_a_check()


def test_a_check_changes_an_argument_once():
    expected = morphology.erosion(IMAGE, np.ones((3, 3)))
    image = IMAGE.copy()
    with checking() as handle:
        ndimage.grey_erosion(image, 3, output=image)
    np.testing.assert_array_equal(image, expected)
    assert accelerated.taken(handle) == {"grey_erosion"}
    assert handle.ledger.passes_a_check()


@pytest.mark.parametrize("report", [False, True])
def test_many_tiny_calls_are_all_counted_but_timed_only_on_request(report):
    process.script(f"""
        import scipy.ndimage
        import gpumorph as gm
        from gpumorph.acceleration import visits

        timed = []
        caller = visits._caller
        visits._caller = lambda: timed.append(1) or caller()
        for _ in range(2):
            with gm.accelerate(report={report}) as handle:
                for image in [np.eye(200), *[np.eye(3)] * 999, np.eye(200)]:
                    scipy.ndimage.label(image)
            assert handle.report().splitlines()[1].split()[1:3] == ["1001", "2"], handle.report()
        assert len(timed) == (1998 if {report} else 200), len(timed)
    """)


@pytest.mark.parametrize("error", [ImportError, AttributeError])
def test_a_drop_in_that_cannot_be_loaded_has_failed(error, monkeypatch):
    def broken(_):
        raise error("a broken install")

    monkeypatch.delenv("GPUMORPH_STRICT", raising=False)
    monkeypatch.setattr(visits, "_have_failed", set())
    monkeypatch.setattr(catalogue.Listed, "drop_in", broken)
    monkeypatch.setattr(catalogue, "PACKAGES", {"scipy.ndimage": ""})  # edt would load at once.
    with gm.accelerate() as handle, pytest.warns(RuntimeWarning, match="a broken install"):
        assert ndimage.label(np.eye(200))[1] == 200
    assert not handle.ledger.passes_a_check()
