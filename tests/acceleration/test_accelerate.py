"""Taking other libraries' functions over, and giving them back."""

import inspect
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.ndimage import binary_erosion, distance_transform_cdt, grey_erosion
from skimage import morphology, segmentation

import gpumorph as gm
import gpumorph.skimage
from tests.support import accelerated, optional, process, samples
from tests.support.samples import assert_same

edt = optional.module("edt")
IMAGE = samples.terrain((200, 200))


def rows(handle):
    return accelerated.rows(handle.report())


def test_names_imported_before_are_reached_and_restored():
    def held(function=edt.edt):
        return lambda image: function(image)

    before = grey_erosion.__code__, inspect.signature(grey_erosion), edt.edt, [*sys.meta_path]
    expected, closure = grey_erosion(IMAGE, 3), held()
    with gm.accelerate() as handle:
        assert_same(grey_erosion(IMAGE, 3), expected)
        closure(IMAGE > 99)
        assert inspect.signature(grey_erosion) == before[1]
        assert all(pickle.loads(pickle.dumps(f)) is f for f in (grey_erosion, edt.edt))
    grey_erosion(IMAGE, 3), closure(IMAGE > 99)
    assert rows(handle) == {"grey_erosion": (1, 1), "edt": (1, 1)}
    assert (
        grey_erosion.__code__,
        inspect.signature(grey_erosion),
        edt.edt,
        sys.meta_path,
    ) == before
    assert closure.__closure__[0].cell_contents is before[2]


def test_handles_nest_in_any_order_and_the_latest_decides():
    def with_a_tie():
        distance_transform_cdt(np.pad([[0, 1, 0]], 99, constant_values=1), return_indices=True)

    outer = gm.accelerate()
    inner = gm.accelerate(exact=False)
    with_a_tie()
    outer.undo()
    outer.undo()
    with gm.accelerate() as last:
        with_a_tie()
    inner.undo()
    counts = [rows(handle)["distance_transform_cdt"] for handle in (outer, inner, last)]
    assert counts == [(1, 1), (2, 1), (1, 0)]
    assert "1 left: ties among nearest pixels" in last.report()


def test_many_threads_count_every_call():
    expected = binary_erosion(IMAGE > 99)

    def work(turn):
        with gm.accelerate():
            return binary_erosion(IMAGE > 99)

    with gm.accelerate() as handle, ThreadPoolExecutor(8) as pool:
        assert all((found == expected).all() for found in pool.map(work, range(64)))
    assert rows(handle) == {"binary_erosion": (64, 64)}


def test_errors_and_warnings_are_the_originals():
    with gm.accelerate() as handle:
        with pytest.raises(RuntimeError, match=r"boundary mode not supported$"):
            grey_erosion(IMAGE, 3, mode="other")
        with pytest.warns(FutureWarning, match="no longer|smaller than") as caught:
            morphology.remove_small_objects(IMAGE > 99, 5)
    assert [warning.filename for warning in caught] == [__file__]
    assert rows(handle).items() >= {"grey_erosion": (1, 0), "remove_small_objects": (1, 1)}.items()


def test_later_imports_are_reached_and_nothing_else_is_imported():
    pytest.importorskip("edt")
    process.script("""
        import gpumorph as gm
        gm.load_ipython_extension(None)
        handle = gm.accelerate()
        assert not {"scipy", "skimage", "edt", "numba"} & sys.modules.keys()
        from skimage.measure import label
        import edt
        edt.edt(label(np.eye(300, dtype=bool)))
        assert "skimage.morphology" not in sys.modules
        from tests.support import accelerated
        assert accelerated.rows(handle.report()) == {"label": (1, 1), "edt": (1, 1)}
        gm.unload_ipython_extension(None), handle.undo()
        assert not any("gpumorph" in name for name in label.__code__.co_names)
    """)


def test_other_names_and_modules_of_the_drop_ins(monkeypatch):
    names = {}
    exec("from gpumorph.ndimage import *; from gpumorph.skimage.filters import sobel", names)
    exec("from gpumorph.skimage.color import rgb2gray; import gpumorph.skimage.filters.rank", names)
    assert names["gaussian_filter"](np.ones(3), 1).shape == (3,)
    assert names["rgb2gray"](np.ones((1, 1, 3))).shape == (1, 1)
    with pytest.raises(ModuleNotFoundError):
        exec("import gpumorph.skimage.nothing")
    expected = segmentation.watershed(IMAGE, 9, compactness=1)
    monkeypatch.setattr(segmentation, "watershed", gpumorph.skimage.segmentation.watershed)
    assert_same(segmentation.watershed(IMAGE, 9, compactness=1), expected)


@pytest.mark.usefixtures("_at_any_size")
def test_edt_keeps_a_call_on_which_it_may_miss_the_nearest_zero():
    mask = np.ones((756, 2), bool)
    mask[::2, 0] = False
    mask[656] = True, False
    expected = edt.edt2dsq(mask, anisotropy=(40, 0.5))
    assert expected[657, 0] == 40**2 + 0.5**2  # The zero in row 658 is nearer.
    with gm.accelerate() as handle:
        np.testing.assert_array_equal(edt.edt2dsq(mask, anisotropy=(40, 0.5)), expected)
    assert not accelerated.taken(handle)

    with gm.accelerate() as handle:
        edt.edt2dsq(np.tile(mask, (1, 20)), anisotropy=(40, 4))
    assert accelerated.taken(handle) == {"edt2dsq"}


def test_the_report_says_that_edt_got_too_many_arguments_by_position():
    """edt's own functions call each other in this way, whenever a call is left to them."""
    mask = np.eye(200, dtype=bool)
    with gm.accelerate() as handle:
        found = edt.edt(mask / 2)  # Labels that are fractions are left.
    assert (found == mask).all()
    assert "left: too many arguments by position" in handle.report()
    assert "NoneType" not in handle.report()
