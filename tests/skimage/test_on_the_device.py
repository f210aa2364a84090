"""Peaks, tables and pictures of CuPy's arrays, against scikit-image on the host."""

import sys
import types

import cupy
import numpy as np
import pytest
import skimage

from gpumorph.skimage import color, feature, measure
from gpumorph.skimage._impl import columns, device_peaks
from tests.support import random_calls, samples, usual_calls
from tests.support.samples import assert_same


def moved(given):
    return {
        name: cupy.asarray(value) if isinstance(value, np.ndarray) else value
        for name, value in given.items()
    }


def assert_same_peaks(**given):
    found = feature.peak_local_max(**moved(given))
    assert_same(found.get(), skimage.feature.peak_local_max(**given))


@pytest.mark.parametrize("seed", range(60))
def test_random_peaks(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    monkeypatch.setattr(device_peaks, "_PAIRS_AT_ONCE", pick(50, 10**6))
    shape = pick((30,), (14, 17), (14, 17), (6, 7, 8))
    levels = rng.integers(0, pick(1, 2, 9, 99), shape) * pick(1, 1, -1)
    footprint = rng.random(rng.integers(1, 8, len(shape))) < 0.4
    footprint[tuple(side // 2 for side in footprint.shape)] = True
    labels = samples.labels(shape, "i2", seed, values=5, grain=5) % 7 - pick(0, 1)
    assert_same_peaks(
        image=levels.astype(pick("u1", "i2", "f4", "f8")),
        min_distance=pick(1, 2, 3),
        threshold_abs=pick(None, 0, 1.5, -50.5) if levels.min() < 0 else pick(None, 0.5),
        threshold_rel=pick(None, None, 0.3),
        exclude_border=pick(False, False, True, 1),
        num_peaks=pick(np.inf, np.inf, 4),
        footprint=pick(None, footprint),
        labels=pick(None, labels, labels, labels > 1),
        num_peaks_per_label=pick(np.inf, np.inf, 2),
        p_norm=pick(np.inf, 1, 2),
    )


def test_a_flat_label_keeps_only_what_no_cross_covers():
    labels = np.pad(np.ones((4, 5), int), 2)
    assert_same_peaks(image=labels.astype("f4"), labels=labels)


@pytest.mark.parametrize("threshold", [0.1, np.float64(0.1), np.float32(0.1), -np.inf, np.inf])
def test_a_threshold_is_rounded_as_numpy_rounds_it(threshold):
    assert_same_peaks(image=np.float32([0, 0.1, 0, 0.2, 0]), threshold_abs=threshold)


@pytest.mark.parametrize("threshold", [-1, 3.5, 300, np.inf])
def test_a_threshold_that_integers_cannot_hold(threshold):
    image = np.uint8([0, 3, 0, 0, 0, 4, 0, 255, 0])
    assert_same_peaks(image=image, threshold_abs=threshold)


def test_a_threshold_on_the_device():
    image = cupy.asarray(np.float32([0, 1, 0, 9, 0]))
    assert feature.peak_local_max(image, threshold_abs=image.mean()).tolist() == [[3]]


@pytest.mark.simulated
def test_subnormal_peaks_survive_cupys_comparisons(monkeypatch):
    computed = cupy._routines._computed

    def flushed(value):
        if not (isinstance(value, cupy.ndarray) and value.dtype == np.float32):
            return value
        values = value.get()
        return cupy.asarray(values * (np.abs(values) >= np.finfo("f4").tiny))

    def as_in_cupy(name, function, args, *rest):
        is_a_comparison = name in ("gt", "eq", "argmin", "argmax")
        return computed(name, function, [*map(flushed, args)] if is_a_comparison else args, *rest)

    monkeypatch.setattr(cupy._routines, "_computed", as_in_cupy)
    image = np.float32([1, 3, 2, -2, -1, -3, 5, 0]) * np.finfo("f4").smallest_subnormal
    assert_same_peaks(image=image)
    assert_same_peaks(image=image, labels=np.array([1, 1, 1, 2, 2, 2, 2, 2]))


def test_random_pictures():
    rng = np.random.default_rng(0)
    served = 0
    for _ in range(80):
        given = random_calls.for_either("skimage.color", "label2rgb", rng) | {"saturation": 0}
        if given["bg_color"] in (None, "pink"):  # Some such calls are cuCIM's.
            given |= {"kind": "overlay", "bg_label": int(min(given["label"].min(), 0))}
        if given["label"].dtype == bool:
            given["bg_label"] = 0
        expected = skimage.color.label2rgb(**given)
        found = color.label2rgb(**moved(given) | {"colors": given["colors"]}).get()
        is_a_mean_of_floats = given["kind"] == "avg" and expected.dtype.kind == "f"
        np.testing.assert_allclose(found, expected, 1e-6 * is_a_mean_of_floats, strict=True)
        served += given["kind"] == "avg"
    assert served


def test_mean_colours_need_no_colour_for_an_absent_background():
    given = {"label": np.array([1, 1, 2]), "image": np.uint8([1, 4, 9]), "bg_color": None}
    found = color.label2rgb(**moved(given), kind="avg")
    assert_same(found.get(), skimage.color.label2rgb(**given, kind="avg"))


@pytest.mark.parametrize("rank", [2, 3])
def test_every_column_is_on_the_device(rank):
    shape = usual_calls.SHAPE if rank == 2 else usual_calls.VOLUME.shape
    names = [name for name, each in columns.PROPERTIES.items() if rank == 2 or not each.is_planar]
    given = {
        "label_image": usual_calls.LABELS.reshape(shape),
        "intensity_image": usual_calls.REALS.reshape(shape).astype(float),
        "properties": names,
        "spacing": 0.5,
    }
    found = measure.regionprops_table(**moved(given))
    expected = skimage.measure.regionprops_table(**given)
    assert list(found) == list(expected)
    for name, column in expected.items():
        np.testing.assert_allclose(found[name].get(), column, atol=1e-6, strict=True, err_msg=name)


def test_what_is_left_to_cucim(monkeypatch):
    twin = types.ModuleType("cucim.skimage.measure")
    twin.regionprops = twin.regionprops_table = lambda *_, **__: "cuCIM's"
    monkeypatch.setitem(sys.modules, twin.__name__, twin)
    labels = cupy.asarray(usual_calls.LABELS)
    assert measure.regionprops(labels) == "cuCIM's"
    assert measure.regionprops_table(labels, properties=["area", "euler_number"]) == "cuCIM's"
    assert measure.regionprops_table(labels, extra_properties=[len]) == "cuCIM's"
    assert list(measure.regionprops_table(labels, properties=["area"])) == ["area"]
