"""Loading on first use disturbs neither the garbage collector nor a fork."""

import gc
import os
import re

import numpy as np
import pytest

from gpumorph import ndimage
from tests.support import process


@pytest.mark.parametrize("collects", [True, False])
def test_the_garbage_collector(collects):
    process.script(f"""
        import gc, scipy.ndimage
        import gpumorph

        gc.collect()
        (gc.enable if {collects} else gc.disable)()
        generations = []
        gc.callbacks.append(lambda phase, info: generations.append(info["generation"]))
        with gpumorph.accelerate():
            scipy.ndimage.label(np.eye(200))
        assert "gpumorph.ndimage" in sys.modules
        assert gc.isenabled() is {collects}
        assert generations.count(1) <= 2, generations  # Each collection is reported twice.
    """)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_while_another_thread_computes_a_property():
    process.script("""
        import os, signal, threading, warnings
        from gpumorph.loading import cached_property

        warnings.simplefilter("ignore")  # Later versions of Python warn of such a fork.
        started, forked = threading.Event(), threading.Event()

        class Slow:
            @cached_property
            def value(self):
                started.set()
                return forked.wait()

        threading.Thread(target=lambda: Slow().value).start()
        started.wait()
        child = os.fork()
        forked.set()
        if not child:
            signal.alarm(20)
            os._exit(not Slow().value)
        assert os.waitpid(child, 0)[1] == 0
    """)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_collects_garbage_though_another_thread_had_paused_that():
    process.script("""
        import gc, os, threading, warnings
        from gpumorph import loading

        warnings.simplefilter("ignore")
        paused, forked = threading.Event(), threading.Event()

        def pause():
            with loading.not_collecting():
                paused.set()
                forked.wait()

        threading.Thread(target=pause).start()
        paused.wait()
        child = os.fork()
        if not child:
            os._exit(not gc.isenabled())
        forked.set()
        assert os.waitpid(child, 0)[1] == 0
    """)


def test_the_package_uses_no_property_with_a_lock():
    for path in (process.ROOT / "gpumorph").rglob("*.py"):
        uses_it = re.search(r"functools(\.| import )cached_property", path.read_text())
        assert path.name == "loading.py" or not uses_it, path


def test_a_long_list_of_boxes_sets_off_no_series_of_collections():
    labels = np.arange(1, 40_001).reshape(200, 200)
    ndimage.find_objects(labels)
    before = gc.get_stats()[0]["collections"]
    assert len(ndimage.find_objects(labels)) == labels.size
    assert gc.get_stats()[0]["collections"] - before <= 2
    assert gc.isenabled()
