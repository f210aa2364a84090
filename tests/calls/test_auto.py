"""``backend="auto"``: who gets a call, why, and that no result shows it."""

import itertools
import math
from unittest import mock

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cpu import Cpu
from gpumorph.backend.cuda import estimates
from gpumorph.backend.cuda.work import Work
from gpumorph.calls import auto, cache
from gpumorph.check import catalogue, contents
from gpumorph.check.workload import Example
from tests.support import device, every_operator, optional, process, samples
from tests.support.samples import assert_same

pytestmark = pytest.mark.simulated

# These are made up for the tests, and are no GPU's times.
QUICK_LINK = estimates.Speeds(round_trip=5e-5, copy=1e-10, work=1e-12)
SLOW_LINK = QUICK_LINK._replace(copy=1e-7)
IMAGE = samples.image((150, 130), "f4", nan=0)


@pytest.fixture(autouse=True)
def _no_earlier_calls():
    with device.without_history():
        yield


def explained(operator, shape, dtype, *args, speeds=QUICK_LINK, threads=2, **options):
    image = np.broadcast_to(np.zeros((), dtype), shape)
    with (
        mock.patch.object(estimates, "speeds", return_value=speeds),
        mock.patch("gpumorph.settings.threads", return_value=threads),
    ):
        return gm.explain(operator, image, *args, backend="auto", **options)


def uses_the_gpu(call):
    with cupy.simulator.trace() as counts:
        call()
    return bool(counts.runs)


@pytest.mark.parametrize("dtype", ["?", "u1", "f4"])
@pytest.mark.parametrize("side", [8, 500, 4096])
def test_cheap_filters_stay_on_the_cpu(side, dtype):
    for footprint in (gm.box(3, 3), gm.box(15, 15), gm.disk(3)):
        assert explained(gm.erode, (side, side), dtype, footprint).backend == "cpu"


def test_a_call_that_no_gpu_could_win_does_not_start_cuda():
    printed = process.script(
        """
        import gpumorph as gm
        for side in (8, 2048):
            gm.erode(np.zeros((side, side), np.uint8), backend="auto")
        print("cupy" in sys.modules)
        """,
        **device.environment(),
    )
    assert printed == "False\n"


def test_heavy_work_goes_to_the_gpu_unless_the_link_is_slow_or_the_cores_are_many():
    def planned(**machine):
        cache.clear()
        return explained(gm.median_filter, (4096, 4096), "u1", gm.box(15, 15), **machine)

    assert planned().backend == "cuda"
    assert "CPU is estimated at" in str(planned())
    assert planned(speeds=SLOW_LINK).backend == "cpu"
    assert planned(threads=256).backend == "cpu"


def test_the_copies_are_timed_on_the_machine_once():
    estimates.speeds.cache_clear()
    image = np.zeros((2048, 2048), "u1")
    with cupy.simulator.trace() as first:
        gm.explain(gm.median_filter, image, gm.box(15, 15), backend="auto")
    with cupy.simulator.trace() as second:
        gm.explain(gm.median_filter, image, gm.box(17, 17), backend="auto")
    assert first.bytes_downloaded == first.bytes_uploaded > 2**24
    assert (first.runs, second.uploads) == ([], 0)
    assert all(0 < seconds < math.inf for seconds in estimates.speeds(0))


@pytest.mark.parametrize(
    ("true_seconds", "expected"),
    [
        ({"cpu": 5, "cuda": 0.5}, "cuda cuda cuda cuda cuda"),
        ({"cpu": 5, "cuda": 9}, "cuda cuda cpu cpu cpu"),
        ({"cpu": 20, "cuda": 9}, "cuda cuda cpu cpu cuda"),
    ],
)
def test_the_times_of_calls_correct_the_estimates(true_seconds, expected, monkeypatch):
    monkeypatch.setattr(Cpu, "expected_seconds", lambda *_: 2)
    monkeypatch.setattr(estimates, "seconds", lambda *_: 1)
    used = []
    for _ in range(5):
        used.append(gm.explain(gm.erode, IMAGE, gm.disk(9), backend="auto").backend)
        clock = itertools.count(0, true_seconds[used[-1]])
        with mock.patch.object(auto, "time", mock.Mock(perf_counter=clock.__next__)):
            on_gpu = uses_the_gpu(lambda: gm.erode(IMAGE, gm.disk(9), backend="auto"))
        assert on_gpu == (used[-1] == "cuda")
    assert used == expected.split()


@pytest.mark.parametrize("name", every_operator.CALLS)
def test_the_gpu_gives_the_cpus_bits(name):
    call = every_operator.CALLS[name]
    with device.always_quicker(), gm.config(backend="auto"), cupy.simulator.trace() as counts:
        found = call(every_operator.IMAGE)
    assert counts.runs
    every_operator.assert_gives(found, call, every_operator.IMAGE)


def test_what_agrees_only_to_rounding_stays_on_the_cpu():
    mask = np.median(IMAGE) < IMAGE
    labels = gm.label(mask)
    with device.always_quicker():
        for operator, image, options in [
            (gm.distance_transform, mask, {"sampling": (1, np.pi)}),
            (gm.local_thickness, mask, {"sampling": (1, np.pi)}),
            (gm.label_distances, labels, {"sampling": (1, np.pi)}),
            (gm.measure_labels, labels, {}),
        ]:
            assert "last bits" in gm.explain(operator, image, backend="auto", **options).why
            assert not uses_the_gpu(lambda: operator(image, backend="auto", **options))  # noqa: B023


def test_an_image_on_the_device_stays_there():
    image = cupy.asarray(IMAGE[:8, :8] > 0)
    with cupy.simulator.trace() as counts:
        gm.distance_transform(image, sampling=(1, np.pi), backend="auto")
    assert counts.runs
    assert counts.downloads == 0


def test_the_cpu_takes_a_call_for_which_the_device_has_no_room(monkeypatch):
    monkeypatch.setattr(estimates, "speeds", lambda _: QUICK_LINK)
    expected = gm.fill_holes(IMAGE)
    with device.memory_limit(20 * IMAGE.nbytes), device.always_quicker():
        ballast = cupy.empty(18 * IMAGE.nbytes, "u1")
        assert gm.explain(gm.fill_holes, IMAGE, backend="auto").backend == "cuda"
        image = IMAGE.copy()
        for _ in range(2):
            assert_same(gm.fill_holes(IMAGE, backend="auto"), expected)
            assert "ran out of memory" in gm.explain(gm.fill_holes, IMAGE, backend="auto").why
        assert_same(gm.fill_holes(image, backend="auto", out=image), expected)
        del ballast
        assert uses_the_gpu(lambda: gm.fill_holes(IMAGE, backend="auto"))


def test_an_image_larger_than_the_device_is_not_sent_unless_it_can_be_cut(monkeypatch):
    monkeypatch.setattr(estimates, "speeds", lambda _: QUICK_LINK)
    with device.memory_limit(IMAGE.nbytes), device.always_quicker():
        assert "too little memory" in gm.explain(gm.fill_holes, IMAGE, backend="auto").why
        assert not uses_the_gpu(lambda: gm.fill_holes(IMAGE, backend="auto"))
        assert uses_the_gpu(lambda: gm.erode(IMAGE, backend="auto"))


def test_the_cpu_takes_a_call_on_a_device_array_too():
    image = cupy.asarray(IMAGE)
    with device.memory_limit(int(1.5 * IMAGE.nbytes)):
        found = gm.fill_holes(image, backend="auto")
    assert_same(found.get(), gm.fill_holes(IMAGE))


def test_the_cpu_measures_labels_for_which_the_device_has_no_room():
    labels = gm.label(np.median(IMAGE) < IMAGE)
    on_device = cupy.asarray(labels)
    with device.memory_limit(labels.nbytes // 2):
        found = gm.measure_labels(on_device, backend="auto")
    for name, column in gm.measure_labels(labels).items():
        assert_same(found[name].get(), column)


def test_a_method_that_one_side_lacks_goes_to_the_other():
    mask = np.median(IMAGE) < IMAGE
    with device.always_quicker():
        assert not uses_the_gpu(lambda: gm.fill_holes(mask, method="bitpacked", backend="auto"))
    assert uses_the_gpu(lambda: gm.fill_holes(mask, method="union_find", backend="auto"))
    with pytest.raises(ValueError, match="does not apply"):
        gm.fill_holes(IMAGE, method="bitpacked", backend="auto")


def test_chunks_are_weighed_like_images():
    chunks = optional.module("dask.array").from_array(IMAGE, chunks=(80, 70))

    def computed():
        with gm.config(backend="auto"):
            result = gm.label(gm.opening(chunks) > 0).compute(scheduler="synchronous")
        assert_same(result, gm.label(gm.opening(IMAGE) > 0))

    assert not uses_the_gpu(computed)
    with device.always_quicker():
        assert uses_the_gpu(computed)


def counted_workloads():
    for family, workloads in catalogue.FAMILIES.items():
        for workload in workloads:
            # A table has no estimate. The work of a thickness grows with its radii.
            if (
                family not in ("measure", "gradients")
                and workload.operator is not gm.local_thickness
            ):
                for dtype in workload.timed[:1]:
                    yield pytest.param(workload, dtype, id=workload.name)


@pytest.mark.parametrize(("workload", "dtype"), list(counted_workloads()))
def test_the_estimate_of_the_kernels_work_is_near_its_count(workload, dtype):
    shape = (192, 192) if workload.ranks[0] == 2 else (32, 32, 32)
    example = Example(workload, "auto", "hills", shape, dtype)
    images = [
        cupy.asarray(image) for image in workload.inputs(contents.image("hills", shape, dtype))
    ]
    with cupy.simulator.trace() as counts:
        example.run(images, "cuda")
    counted = Work(32 * counts.instructions, counts.bytes_moved, counts.launches).price
    plan = gm.explain(workload.operator, *images, **workload.options)
    # A launch costs as much as all the work on so small an image, and only filters count theirs.
    launches = Work(0, 0, counts.launches).price
    estimated = estimates.price_of_a_pixel(plan) * math.prod(shape)
    assert (counted - launches) / 3 < estimated < 3 * counted
