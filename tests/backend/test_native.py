"""Compiling, storing and loading the CPU's kernels. Most tests need a process of their own."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpumorph.backend import keys
from gpumorph.backend.cpu.filters import stencil, tile_sizes
from gpumorph.backend.cpu.kernel import declared
from gpumorph.backend.cpu.kernels import constants
from gpumorph.backend.cpu.native import machine, store
from gpumorph.planning.distance import transform
from tests.support import process

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and owners of files")

ERODE = """
    import gpumorph as gm
    image = np.random.default_rng(0).integers(0, 255, (30, 200), "u1")
    def erode():
        assert (gm.erode(image, backend="cpu") == gm.erode(image, backend="reference")).all()
"""


def compiles(cache, **environment):
    """Erode correctly in a new process, and tell whether that took the compiler."""
    source = ERODE + "    erode(); print('numba' in sys.modules)"
    return process.script(source, NUMBA_CACHE_DIR=str(cache), **environment) == "True\n"


def test_the_kernels_number_things_as_the_planner_does():
    assert all(getattr(constants, m.upper()) == n for m, n in keys.MODES.items() if m != "ignore")
    assert [getattr(constants, metric.upper()) for metric in transform.METRICS] == [0, 1, 2]
    assert constants.BYTES == tile_sizes.VECTOR_BYTES


def test_processes_fill_a_cache_at_once_and_later_ones_need_no_numba(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        assert any(list(pool.map(compiles, [tmp_path] * 2)))
    assert not compiles(tmp_path)
    (path,) = (tmp_path / "gpumorph").iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert compiles(tmp_path)
    assert not compiles(tmp_path)


def test_a_damaged_or_foreign_file_is_not_read(tmp_path):
    path, code = tmp_path / "first.kernel", bytes(range(200))
    store.write(path, code)
    whole = path.read_bytes()
    assert store.read(path) == code
    for content in (b"", whole[:32], whole[:-1], whole + b"\0", whole[:99] + b"?" + whole[100:]):
        path.write_bytes(content)
        assert store.read(path) is None
    path.write_bytes(whole)
    assert store.read(path.rename(tmp_path / "for_another_processor.kernel")) is None


@linux_only
def test_a_file_that_others_could_have_written_is_not_read(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    path = store.cache() / "a.kernel"
    store.write(path, b"code")
    assert path.parent.stat().st_mode & 0o077 == 0
    assert store.read(path) == b"code"
    path.chmod(0o666)
    assert store.read(path) is None
    path.chmod(0o644)
    if os.geteuid() == 0:
        os.chown(path, 4321, 4321)
        assert store.read(path) is None


def test_a_kernel_is_named_after_every_source_that_it_imports(monkeypatch):
    changes, source = set(), store._source
    monkeypatch.setattr(store, "_source", lambda name: source(name) + b"#" * (name in changes))
    names = set()
    for changed in ("filters.chords", "filters.rows", "lanes", "constants", "jit", "padded"):
        changes.add(changed)
        store._source_digest.cache_clear()
        names.add(store.symbol(declared()["filters.chords.apply"], 1))
    store._source_digest.cache_clear()
    assert len(names) == 5


def test_nowhere_to_write_and_numba_switched_off(tmp_path):
    """A file stands in the way of the cache, which stops the superuser too."""
    (tmp_path / "file").touch()
    assert compiles(tmp_path / "file", NUMBA_DISABLE_JIT="1")


@linux_only
def test_a_fork_during_a_compilation(tmp_path):
    source = """
    import os, signal, threading, time
    compiling = threading.Thread(target=erode)
    compiling.start()
    while "numba" not in sys.modules:
        time.sleep(0.001)
    if not (child := os.fork()):
        signal.alarm(200)
        erode()
        image = image.astype("u2")
        erode()
        os._exit(0)
    compiling.join()
    assert os.waitpid(child, 0)[1] == 0
    """
    process.script(ERODE + source, NUMBA_CACHE_DIR=str(tmp_path))


@linux_only
def test_a_fork_during_an_import():
    source = """
    import os, signal, threading, time
    importing = threading.Event()
    def dawdle(event, arguments):
        is_late = event == "exec" and "repeats" in getattr(arguments[0], "co_filename", "")
        if is_late and not importing.is_set():
            importing.set()
            time.sleep(0.5)
    sys.addaudithook(dawdle)
    def call():
        assert gm.erode([3, 1, 2, 5], backend="reference").tolist() == [1, 1, 1, 2]
    threading.Thread(target=call).start()
    assert importing.wait(30)
    if not (child := os.fork()):
        signal.alarm(30)
        call()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
    """
    process.script(ERODE + source)


def test_compile_fills_the_cache(tmp_path):
    source = """
        from gpumorph import __main__
        from gpumorph.backend.cpu.kernel import declared
        for name in set(declared()) - {"filters.tiling.fit", "distance.transform.split"}:
            del declared()[name]
        sys.argv[1:] = ["compile"]
        __main__.main()
    """
    for count in (2, 0):
        assert f"compiled {count} of 2" in process.script(source, NUMBA_CACHE_DIR=str(tmp_path))


def test_an_entry_refuses_arrays_that_its_kernel_would_misread():
    kernel, job = stencil._WHOLE.compiled(1), np.zeros(1, stencil._JOB)
    image, out = np.ones((4, 6), "u1"), np.empty((4, 6), "u1")
    kernel(image, out, image, job)
    for arguments in (
        (image, out, image),
        (image.T, out, image, job),
        (image.astype("u2"), out, image, job),
        (image.tolist(), out, image, job),
        (image, np.frombuffer(bytes(24), "u1"), image, job),
        (image, out, image[None, None], job),
    ):
        with pytest.raises(TypeError, match="cannot take these"):
            kernel(*arguments)


@pytest.mark.skipif(len(machine.levels()) < 3, reason="only x86-64 has levels")
@pytest.mark.parametrize(
    ("lacking", "level"),
    [("", "x86-64-v4"), ("avx512bw", "x86-64-v3"), ("avx2", "x86-64"), ("movbe", "x86-64")],
)
def test_no_level_is_chosen_that_the_processor_lacks_a_part_of(lacking, level, monkeypatch):
    features = dict.fromkeys(machine.llvm.get_host_cpu_features(), True) | {lacking: False}
    monkeypatch.setattr(machine.llvm, "get_host_cpu_features", lambda: features)
    monkeypatch.setenv("NUMBA_CPU_NAME", "x86-64-v4")
    assert machine.level.__wrapped__() == level


def test_a_kernel_outlives_the_module_that_loaded_it():
    """At exit Python clears modules in some order, and collects garbage in between."""
    source = """
    erode()
    import gc
    from gpumorph.backend.cpu.native import machine
    vars(machine).clear()
    gc.collect()
    erode()
    print("sound")
    """
    assert process.script(ERODE + source, PYTHONMALLOC="debug") == "sound\n"


@pytest.mark.parametrize("level", machine.levels()[: machine.levels().index(machine.level())])
def test_lower_levels_of_processor(level):
    source = """
        import gpumorph as gm
        from gpumorph.backend.cpu.native import machine
        from tests.support import samples
        halves, mask = samples.image((20, 70), "f2"), samples.image((20, 70), bool)
        every = np.arange(2**16).astype("u2").view("f2")
        for call in (
            lambda **b: gm.erode(every, gm.Footprint([1], heights=[1e-7]), **b),
            lambda **b: gm.erode(every, gm.Footprint([1], heights=[-33.3]), **b),
            lambda **b: gm.gradient(mask.reshape(-1, 4).repeat(20, axis=0) * every[999], **b),
            lambda **b: gm.erode(mask, method="direct" if b else "bitpacked", **b),
            lambda **b: gm.fill_holes(halves, **b),
            lambda **b: gm.fill_holes(mask, **b),
            lambda **b: gm.distance_transform(mask, **b),
        ):
            samples.assert_same(call(), call(backend="reference"))
        print(machine.level())
    """
    assert process.script(source, NUMBA_CPU_NAME=level) == f"{level}\n"
