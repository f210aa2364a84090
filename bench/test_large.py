"""Large images: calls that should cost little more than a simpler one, and a single thread."""

import functools
import timeit

import numpy as np
import pytest

import gpumorph as gm
from bench import images, peers, threads
from bench.test_resources import extra_bytes

TABLE = "Against a simpler call"


def compare(figure, case, call, simpler, name, target):
    ours, other = np.median(
        [[timeit.timeit(f, number=1) for f in (call, simpler)] for _ in range(15)], axis=0
    )
    columns = {"ms": 1e3 * ours, "against": name, "its ms": 1e3 * other, "times": ours / other}
    figure(TABLE, case, **columns, **{"at most": target})


@pytest.mark.parametrize("operator", [gm.opening, gm.white_tophat, gm.gradient])
def test_composites(figure, operator):
    image, box = images.photograph((4096, 4096), "float32"), gm.box(5, 5)
    call = functools.partial(operator, image, box)
    np.testing.assert_array_equal(call(), operator(image, box, backend="reference"))
    case = f"{operator.__name__}, box(5, 5), float32 4096x4096"
    compare(figure, case, call, lambda: gm.erode(image, box), "an erosion", 1.4)
    figure("Memory", case, **{"images beyond the output": extra_bytes(call) / image.nbytes})


@pytest.mark.parametrize("rank", [2, 3])
def test_indices(figure, rank):
    mask = images.photograph((2048, 2048), "bool") if rank == 2 else images.volume("bool")
    call = functools.partial(gm.distance_transform, mask, return_indices=True)
    distances, indices = call()
    squares = np.square(indices - np.indices(mask.shape)).sum(axis=0)
    np.testing.assert_array_equal(distances, np.sqrt(squares).astype(np.float32))
    assert not mask[tuple(indices)].any()
    case = f"distances with indices, {'x'.join(map(str, mask.shape))}"
    compare(figure, case, call, lambda: gm.distance_transform(mask), "without", 3)


def test_diamonds(figure):
    from scipy import ndimage

    mask, ball = np.random.default_rng(0).random((200, 200, 200)) < 1e-5, gm.ball(40)
    expected = ndimage.distance_transform_cdt(~mask, "taxicab") <= 40
    for name, radius, iterations in (("diamond 40", 40, 1), ("the cross, 40 times", 1, 40)):
        call = functools.partial(gm.dilate, mask, gm.diamond(radius, ndim=3), iterations=iterations)
        np.testing.assert_array_equal(call(), expected)
        compare(figure, f"{name}, 200x200x200", call, lambda: gm.dilate(mask, ball), "ball 40", 1)


def test_one_thread(race):
    shape, table, disk = (2048, 2048), "One thread", np.asarray(gm.disk(10))
    threads.give_the_peers(1)
    with gm.config(threads=1):
        for dtype in ("uint8", "float32"):
            image = images.photograph(shape, dtype)
            for size in (3, 51):
                calls = {"gpumorph": functools.partial(gm.erode, image, gm.box(size, size))}
                race(table, f"box {size}, {dtype}", calls | peers.box_erosions(image, (size, size)))
            calls = {"gpumorph": functools.partial(gm.erode, image, disk)}
            race(table, f"disk 10, {dtype}", calls | peers.erosions(image, disk))
        marker, image = images.domes(images.photograph(shape, "uint8"))
        calls = {"gpumorph": lambda: gm.reconstruct(marker, image)}
        race(table, "h-dome, uint8", calls | peers.reconstructions(marker, image))
        mask = images.photograph(shape, "bool")
        calls = {"gpumorph": lambda: gm.fill_holes(mask)}
        race(table, "fill holes", calls | peers.hole_fillers(mask))
        calls = {"gpumorph": lambda: gm.distance_transform(mask)}
        close = functools.partial(np.testing.assert_allclose, rtol=1e-5)
        race(table, "distances", calls | peers.distances(mask), check=close)
