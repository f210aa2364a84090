"""`map_labels`, against a Python dict."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpumorph as gm
from gpumorph.backend.shared import lookup
from tests.support import optional, samples

INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]


def by_dict(labels, old, new, default=None):
    table = dict(zip(old.tolist(), new.tolist(), strict=True))
    values = [table.get(x, x if default is None else default) for x in labels.ravel().tolist()]
    return np.array(values, new.dtype).reshape(labels.shape)


@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize("result", ["?", "u1", "i2", "f2", "u4", "f4", "i8", "f8"])
def test_labels_from_all_over_the_range(backend, dtype, result):
    rng = np.random.default_rng(0)
    info = np.iinfo(dtype)
    values = rng.integers(info.min, info.max, 150, dtype, endpoint=True)
    values = np.unique(np.append(values, np.array([info.min, info.max, 0, 1, 2], dtype)))
    labels = rng.choice(values, 300).repeat(rng.integers(1, 40, 300))
    old = rng.permutation(values)[:70]
    new = samples.image(old.shape, result)
    found = gm.map_labels(labels, old, new, default=1, backend=backend)
    assert_array_equal(found, by_dict(labels, old, new, 1), strict=True)


@pytest.mark.parametrize("result", ["i1", "f2", "i4", "f4", "i8", "f8"])
@pytest.mark.parametrize("dtype", ["i1", "i4", "i8"])
def test_other_labels_keep_their_values(backend, dtype, result):
    labels = np.arange(-128, 128).astype(dtype).reshape(16, 16)
    old = np.array([5, -7, 100, 10**12])
    new = np.array([1, 2, 3, 4], result)
    found = gm.map_labels(labels, old, new, backend=backend)
    assert_array_equal(found, by_dict(labels, old, new), strict=True)


@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize("default", [None, 3])
def test_labels_that_lie_close_together(backend, dtype, default):
    """They are looked up directly, at the dtype's ends and where a signed reading wraps round."""
    info = np.iinfo(dtype)
    for first in (info.min, 1, (info.min + info.max) // 2 - 10, info.max - 21):
        nearby = np.array(range(first, first + 22), dtype)
        old = nearby[1:-1:3]
        new = old[::-1].copy()
        step = gm.explain(gm.map_labels, nearby, old, new, default=default).steps[0]
        assert lookup.table_for(step).direct_slots >= 19
        ends = np.array([info.min, nearby[5], info.max], dtype)
        for labels in (nearby[1:-2], nearby[:-2], nearby[1:-1], np.append(nearby[1:-2], ends)):
            found = gm.map_labels(labels, old, new, default=default, backend=backend)
            assert_array_equal(found, by_dict(labels, old, new, default), strict=True)


def test_a_gap_that_cannot_be_kept_is_refused(backend):
    with pytest.raises(ValueError, match="not in old"):
        gm.map_labels(np.array([255, 256, 257]), [255, 257], np.uint8([1, 2]), backend=backend)


@pytest.mark.parametrize(
    ("label", "dtype", "result"),
    [
        (256, "i4", "u1"),
        (-1, "i1", "u8"),
        (2**63, "u8", "i8"),
        (200, "u1", "i1"),
        (2, "u1", "?"),
        (2049, "i2", "f2"),
        (-(2**24) - 1, "i4", "f4"),
        (2**53 + 1, "u8", "f8"),
    ],
)
def test_a_label_that_cannot_be_kept_is_refused_unless_it_is_mapped(backend, label, dtype, result):
    labels = np.array([0, 1, label], dtype)
    new = np.ones(1, result)
    out = np.zeros(3, result)
    with pytest.raises(ValueError, match=r"not in old.*give a default"):
        gm.map_labels(labels, [0], new, backend=backend, out=out)
    assert not out.any()
    assert gm.map_labels(labels, labels[2:], new, backend=backend).tolist() == [0, 1, 1]


def test_dask_refuses_such_a_label_when_it_computes():
    da = optional.module("dask.array")
    labels = da.from_array(np.array([1, 2, 300, 2]), chunks=2)
    assert gm.map_labels(labels, [300], np.uint8([9])).compute().tolist() == [1, 2, 9, 2]
    lazy = gm.map_labels(labels, [2], np.uint8([9]))
    with pytest.raises(ValueError, match="not in old"):
        lazy.compute()


def test_a_mask_an_empty_table_and_a_default_of_nan(backend):
    mask = np.uint8([0, 255, 1]).view(bool)
    assert gm.map_labels(mask, [True], [7], backend=backend).tolist() == [0, 7, 7]
    labels = np.int16([0, 1, 2])
    assert_array_equal(gm.map_labels(labels, [], [], backend=backend), labels, strict=True)
    painted = gm.map_labels(np.arange(3), [1], [0.5], default=np.nan, backend=backend)
    assert_array_equal(painted, [np.nan, 0.5, np.nan])


def test_traced_tables():
    jax = optional.module("jax")
    torch = optional.module("torch")
    arguments = np.int32([0, 7, 2]), np.int32([7, 2]), np.float32([1.5, 3])
    assert jax.jit(gm.map_labels)(*arguments).tolist() == [0, 1.5, 3]
    compiled = torch.compile(gm.map_labels, backend="eager", fullgraph=True)
    assert compiled(*map(torch.from_numpy, arguments)).tolist() == [0, 1.5, 3]


def test_a_table_that_has_changed_is_read_again():
    labels = np.arange(3)
    new = np.array([5])
    gm.map_labels(labels, [1], new)
    new[0] = 6
    assert gm.map_labels(labels, [1], new).tolist() == [0, 6, 2]


def test_painting_a_column_of_a_large_image():
    labels = samples.labels((700, 800), "i8", values=500, grain=9)
    table = gm.measure_labels(labels)
    painted = gm.map_labels(labels, table["label"], table["size"], default=0)
    _, inverse, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    assert_array_equal(painted, sizes[inverse].reshape(labels.shape) * (labels != 0))


@pytest.mark.parametrize("gap", [1, 7, 2**20, 2**40 + 1])
def test_the_table_follows_the_number_of_labels(gap):
    old = np.arange(5000) * gap
    step = gm.explain(gm.map_labels, old, old, old).steps[0]
    assert len(lookup.table_for(step).keys) <= 8 * len(old)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        (([1, 2, 1], [1, 2, 3]), {}, ValueError, "no repeats, got 1"),
        (([1, 2], [1]), {}, ValueError, "shape of old"),
        (({1: 2}.keys(), [2]), {}, TypeError, "array or a list, got a dict_keys"),
        (([1], [1]), {"default": np.nan}, ValueError, "for an int64 result"),
        (([[1]], [[1]]), {}, ValueError, "one axis"),
        (([1.5], [1]), {}, TypeError, "old must be bool or integers"),
        (([1], ["a"]), {}, TypeError, "new"),
        (([1], np.uint8([1])), {"default": -1}, ValueError, "default must be"),
        (([1], [0.5]), {"out": np.zeros(3, int)}, TypeError, "dtype"),
    ],
)
def test_bad_arguments(arguments, options, error, words):
    with pytest.raises(error, match=words):
        gm.map_labels(np.arange(3), *arguments, **options)
