"""`measure_labels` on labels whose runs are short or scattered."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cpu.measure import table as cpu_table
from gpumorph.planning.measure.step import properties_in
from tests.support import hostile_labels
from tests.support.accelerated import assert_equal_values

SCATTERED = hostile_labels.scattered(300, 50_000)
BY_PIXELS = {
    "shells": hostile_labels.shells(48),
    "columns": hostile_labels.columns(9, 100),
    "scattered": SCATTERED,
    "huge, which outgrow the first hash table": hostile_labels.scattered(400, 10**6) << 43,
    "few in a wide span": SCATTERED // 5000 * 5000,
    "of both signs": (SCATTERED - 25_000).astype("i2"),
    "at the end of uint64": np.uint64(2**64 - 1) - SCATTERED.astype("u8"),
    "all over uint64": (SCATTERED % 64).astype("u8") << np.uint64(58),
    "bool": SCATTERED > 25_000,
}


@pytest.fixture
def by_pixels():
    with mock.patch.object(cpu_table, "_by_pixels", wraps=cpu_table._by_pixels) as spy:
        yield spy


@pytest.mark.parametrize("content", BY_PIXELS)
def test_short_runs_are_measured_pixel_by_pixel(content, by_pixels):
    labels = BY_PIXELS[content]
    image = np.random.default_rng(0).integers(1, 9, (*labels.shape, 2), "u2")
    names = [name for name in properties_in(labels.ndim) if name != "convex_size"]
    expected = gm.measure_labels(labels, image, properties=names, backend="reference")
    found = gm.measure_labels(labels, image, properties=names, backend="cpu")
    for name, column in expected.items():
        assert_equal_values(found[name], column, tolerance=1e-9)
    assert by_pixels.call_count == 1


@pytest.mark.parametrize(
    "make", [hostile_labels.blobs, hostile_labels.specks, hostile_labels.bands]
)
def test_long_runs_are_listed(make, by_pixels):
    labels = make(400)
    gm.measure_labels(labels, backend="cpu")
    gm.measure_labels(labels, labels, properties=["mean"], backend="cpu")
    assert not by_pixels.called


@pytest.mark.parametrize("shape", [(1024, 1024), (2**18, 4)])
def test_memory_follows_the_labels_and_not_the_pixels(shape):
    labels = hostile_labels.scattered(1024, 10_000).reshape(shape)
    gm.measure_labels(labels, labels, properties=["mean"], backend="cpu")
    tracemalloc.start()
    gm.measure_labels(labels, labels, properties=["mean"], backend="cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < labels.size
