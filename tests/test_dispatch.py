import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpumorph as gm
from tests.support import process


def chosen(**options):
    return gm.explain(gm.erode, np.zeros(5), **options).backend


def test_argument_beats_config_beats_environment(monkeypatch):
    assert chosen() == "cpu"
    monkeypatch.setenv("GPUMORPH_BACKEND", "reference")
    assert chosen() == "reference"
    with gm.config(backend="cpu"):
        with gm.config(threads=1):
            assert chosen() == "cpu"
        assert chosen(backend="reference") == "reference"
    assert chosen() == "reference"


def test_config_is_local_to_the_thread_and_the_task():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        with gm.config(backend="reference"):
            assert pool.submit(chosen).result() == "cpu"

    async def ask(name):
        with gm.config(backend=name):
            await asyncio.sleep(0)
            return chosen()

    async def both():
        return await asyncio.gather(ask("reference"), ask("cpu"))

    assert asyncio.run(both()) == ["reference", "cpu"]


def test_bad_settings(monkeypatch):
    with pytest.raises(ValueError, match="threads must be an integer of at least 1"):
        gm.config(threads=0)
    with pytest.raises(ValueError, match="backend must be one of"):
        gm.config(backend="gpu")
    monkeypatch.setenv("GPUMORPH_THREADS", "many")
    with pytest.raises(ValueError, match=r"GPUMORPH_THREADS.*'many'"):
        gm.erode(np.zeros((2000, 2000)))
    monkeypatch.setenv("GPUMORPH_BACKEND", "gpu")
    with pytest.raises(ValueError, match="GPUMORPH_BACKEND must be one of"):
        chosen()


def test_without_numba_the_reference_serves_with_one_warning():
    printed = process.script("""
        import warnings
        sys.modules["numba"] = None
        import gpumorph as gm
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            print(gm.erode([3, 1, 2, 5]), gm.dilate([3, 1, 2, 5], backend="cpu"), len(caught))
        print(gm.explain(gm.erode, [1]).backend, gm.backends()["cpu"].usable, caught[0].message)
    """)
    assert printed.startswith("[1 1 1 2] [3 3 5 5] 1\nreference False")
    assert "pip install" in printed


def test_the_drop_in_keeps_to_a_configured_reference_backend():
    source = """
        from gpumorph import ndimage
        assert ndimage.white_tophat([3, 1, 4, 9, 5], 3).tolist() == [2, 0, 0, 4, 0]
        assert "numba" not in sys.modules
    """
    process.script(source, GPUMORPH_BACKEND="reference")
