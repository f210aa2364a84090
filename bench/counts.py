"""Count the CUDA backend's work on the simulated device, and print it as JSON. No times.

Usage: PYTHONPATH=tests/cudasim python -m bench.counts FAMILY
"""

import functools
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np

import gpumorph as gm
from bench import images, plain
from gpumorph.backend.cuda.work import Work
from gpumorph.calls.function import winners
from tests.support import methods, open_spaces, samples

Rows = Iterator[tuple[str, dict[str, Any]]]

EVEN, ODD = (1440, 1440), (1439, 1441)
EVEN_VOLUME, ODD_VOLUME = (160, 160, 160), (159, 161, 163)
ODD_ALLOWANCE = 1.5


def traced(call: Callable[..., Any], *host: np.ndarray, expected: Any = None) -> Any:
    """Count a call on device copies of the images, and verify it against the CPU."""
    device = [cupy.asarray(image) for image in host]
    with cupy.simulator.trace(instructions=True) as counts:
        result = call(*device)
    np.testing.assert_array_equal(
        result.get(), call(*host) if expected is None else expected, strict=True
    )
    counts.per_pixel, counts.result = 32 * counts.instructions / host[0].size, result.nbytes
    counts.price = Work(32 * counts.instructions, counts.bytes_moved, counts.launches).price
    return counts


def image(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    if len(shape) == 2:
        return images.photograph(shape, dtype)
    middle = tuple(
        slice((n - m) // 2, (n + m) // 2)
        for n, m in zip(images.volume(dtype).shape, shape, strict=True)
    )
    return np.ascontiguousarray(images.volume(dtype)[middle])


def row(
    call: Callable[..., Any], make: Callable[..., Any], shapes: Any, target: float | None
) -> dict[str, Any]:
    """Count on rows of whole words, and on odd ones."""
    host = make(shapes[0])
    even, odd = traced(call, *host), traced(call, *make(shapes[1]))
    missed = target and (even.per_pixel > target or odd.per_pixel > ODD_ALLOWANCE * target)
    return {
        "instructions": even.per_pixel,
        "odd rows": odd.per_pixel,
        "target": f"{target}" + " (missed)" * bool(missed) if target else "",
        "active lanes": even.lanes / even.instructions,
        "bank conflicts": 32 * even.conflicts / host[0].size,
        "launches": even.launches,
        "span": even.span,
        "fitting": min(even.fitting),
        "traffic": even.bytes_used / host[0].nbytes,
        "used, %": " / ".join(f"{100 * c.bytes_used / c.bytes_moved:.0f}" for c in (even, odd)),
        "memory": (even.peak_bytes - even.result) / host[0].nbytes,
    }


def erosions(cases: list[tuple[str, gm.Footprint, dict[str, float | None]]]) -> Rows:
    for name, footprint, targets in cases:
        shapes = (EVEN, ODD) if footprint.ndim == 2 else (EVEN_VOLUME, ODD_VOLUME)
        for dtype, target in targets.items():
            erode = functools.partial(gm.erode, footprint=footprint)
            columns = row(erode, lambda shape, dtype=dtype: [image(shape, dtype)], shapes, target)
            small = image((128, 256) if footprint.ndim == 2 else (32, 32, 32), dtype)
            by_hand = functools.partial(plain.erode, footprint=footprint)
            columns["a plain kernel"] = (
                traced(by_hand, small, expected=erode(small)).per_pixel
                if np.asarray(footprint).sum() < 6000
                else ""
            )
            yield f"{name}, {dtype}", columns


def boxes() -> Rows:
    larger = {"uint8": 60, "uint16": 110, "float32": 110}
    return erosions(
        [
            ("box 3", gm.box(3, 3), {"uint8": 14, "uint16": 35, "float32": 35}),
            ("cross", gm.disk(1), {"bool": 8}),
            ("cube 3", gm.box(3, 3, 3), {"uint8": 30}),
            *((f"box {size}", gm.box(size, size), larger) for size in (9, 15, 35, 51, 201)),
        ]
    )


def disks() -> Rows:
    return erosions(
        [
            ("disk 3", gm.disk(3), {"bool": None, "uint8": None, "float32": None}),
            ("disk 10", gm.disk(10), {"bool": 25, "uint8": 100, "uint16": 200, "float32": 200}),
            ("disk 40", gm.disk(40), {"bool": None, "uint8": None, "float32": 900}),
            ("ball 5", gm.ball(5), {"float32": 800}),
        ]
    )


def flooding(shape: tuple[int, ...]) -> list[np.ndarray]:
    gradient = gm.gradient(image(shape, "uint8"), gm.box(3, 3))
    return [gradient, gm.label(gm.h_minima(gradient, 10))]


def others() -> Rows:
    def mask(shape: tuple[int, ...]) -> list[np.ndarray]:
        return [image(shape, "bool")]

    def domes(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        return images.domes(image(shape, "uint8"))

    def spiral(shape: tuple[int, ...]) -> list[np.ndarray]:
        return [np.pad([[True]], (0, shape[0] - 1)), samples.spiral(shape[0])]

    def levels(shape: tuple[int, ...]) -> list[np.ndarray]:
        gradient, markers = flooding(shape)
        return [np.where(markers, gradient, np.uint8(255)), gradient]

    small = (512, 512), (511, 511)
    yield "distances", row(gm.distance_transform, mask, (EVEN, ODD), 300)
    yield "fill holes", row(gm.fill_holes, mask, (EVEN, ODD), 80)
    yield "label", row(gm.label, mask, (EVEN, ODD), 120)
    small_ones = functools.partial(gm.remove_small_objects, min_size=64)
    yield "remove small objects", row(small_ones, mask, (EVEN, ODD), None)
    yield "h-dome, uint8, 512x512", row(gm.reconstruct, domes, small, 600)
    yield "watershed of a gradient, 512x512", row(gm.watershed, flooding, small, None)
    yield (
        "reconstruction of its levels",
        row(functools.partial(gm.reconstruct, by="erosion", connectivity=1), levels, small, None),
    )
    yield "spiral, bool, 512x512", row(gm.reconstruct, spiral, small, None)
    transform = functools.partial(gm.erode, footprint=gm.disk(40), method="overlap_save")
    yield "overlap_save, without cuFFT", row(transform, mask, (EVEN, ODD), None)


def serial() -> Rows:
    """Count the work that a device cannot share out, at the size of each target and at half."""

    def ball(rank: int) -> Callable[[int], list[np.ndarray]]:
        return lambda n: [((np.indices((n,) * rank) - n / 2 + 0.5) ** 2).sum(0) < n * n / 4]

    def real(dtype: str) -> Callable[[int], list[np.ndarray]]:
        return lambda n: [image((n, n), dtype)]

    def corners(n: int) -> np.ndarray:
        return (np.pad([[1]], (0, n - 1)) + np.pad([[2]], (n - 1, 0))).astype("i4")

    def spiral(n: int) -> list[np.ndarray]:
        return [np.pad([[1]], (0, n - 1)).astype("u1"), samples.spiral(n).astype("u1")]

    def wide_spiral(n: int) -> list[np.ndarray]:
        path = np.kron(samples.spiral(n // 4), np.ones((4, 4), "u1"))
        markers = np.pad([[1]], (0, n - 1)).astype("u1")
        pixels = np.argwhere(path)
        innermost = pixels[np.abs(pixels - n // 2).sum(axis=1).argmin()]
        markers[tuple(innermost)] = 2
        return [markers, path]

    def in_corridor(markers: Any, path: Any) -> Any:
        return gm.watershed(path, markers, mask=path)

    def porous(n: int) -> list[np.ndarray]:
        return [images.porous(n)]

    area = functools.partial(gm.area_opening, min_size=64)
    spaced = functools.partial(gm.distance_transform, sampling=(2.5, 0.7, 0.7))
    cases: list[tuple[str, Any, Any, int, dict[str, int]]] = [
        (
            "watershed, constant",
            gm.watershed,
            lambda n: [np.zeros((n, n), "u1"), corners(n)],
            512,
            {"span": 300_000, "trips": 3000},
        ),
        (
            "watershed, gradient",
            gm.watershed,
            lambda n: flooding((n, n)),
            512,
            {"span": 300_000, "launches": 70},
        ),
        (
            "watershed, gradient, two markers",
            gm.watershed,
            lambda n: [flooding((n, n))[0], corners(n)],
            512,
            {},
        ),
        ("watershed, a spiral corridor", in_corridor, spiral, 128, {"span": 300_000}),
        ("watershed, a wide spiral, two markers", in_corridor, wide_spiral, 256, {"span": 600_000}),
        ("area opening, uint8", area, real("uint8"), 512, {"instructions": 1500, "launches": 40}),
        (
            "area opening, float32",
            area,
            real("float32"),
            256,
            {"instructions": 4000, "launches": 40},
        ),
        ("area opening, float32 noise", area, lambda n: [samples.image((n, n), "f4")], 256, {}),
        ("skeleton of a disk", gm.skeletonize, ball(2), 512, {"instructions": 500, "launches": 60}),
        ("skeleton of a real mask", gm.skeletonize, real("bool"), 512, {}),
        ("skeleton of a ball", gm.skeletonize, ball(3), 96, {"launches": 300}),
        ("reconstruction along a spiral, uint8", gm.reconstruct, spiral, 256, {"launches": 100}),
        ("distances in a disk", gm.distance_transform, ball(2), 2048, {"span": 60_000}),
        (
            "distances to a diagonal",
            gm.distance_transform,
            lambda n: [~np.eye(n, dtype=bool)],
            2048,
            {},
        ),
        ("distances with sampling, porous", spaced, porous, 128, {}),
        ("keep_largest, porous", gm.keep_largest, porous, 128, {"hottest": 5000}),
    ]
    for name, call, make, side, targets in cases:
        for n in (side // 2, side):
            counts = traced(call, *make(n))
            columns = {"instructions": counts.per_pixel, "waits": counts.syncs}
            columns |= {k: getattr(counts, k) for k in ("launches", "span", "trips", "hottest")}
            wanted = (
                f"{k} {most}" + " (missed)" * (columns[k] > most) for k, most in targets.items()
            )
            yield f"{name}, side {n}", columns | {"target": ", ".join(wanted) * (n == side)}


def training() -> Rows:
    """The search for winners. Gathering and scattering them is the array library's own work."""
    batch = image((4096, 512), "float32").reshape(8, 512, 512)
    tilted = gm.Footprint(np.ones((1, 5, 5)), heights=np.arange(25).reshape(1, 5, 5) / 99)
    for name, footprint in {
        "box 3": gm.box(3, 3),
        "box 15": gm.box(15, 15),
        "disk 5": gm.disk(5),
        "5x5 heights": tilted,
    }.items():
        axes, how = tuple(range(3 - footprint.ndim, 3)), ("filter", True, "ignore", 0, False, 0)

        def call(x: Any, footprint: Any = footprint, axes: Any = axes, how: Any = how) -> Any:
            found = winners(x, footprint=footprint, axes=axes, backend=None, how=how)
            return found[0] if isinstance(found, tuple) else found

        counts = traced(call, batch)
        plain = traced(functools.partial(gm.dilate, footprint=footprint, axes=axes), batch)
        yield (
            name,
            {
                "instructions": counts.per_pixel,
                "launches": counts.launches,
                "span": counts.span,
                "without winners": plain.per_pixel,
            },
        )


def measuring() -> Rows:
    grey = image((1024, 1024), "uint8")
    real = np.ascontiguousarray(images.labels(2)[:1024, :1024])
    for name, labels in {"one object": np.ones_like(real), "real labels": real}.items():
        tasks = {
            "shapes": [labels],
            "with intensities": [labels, grey],
            "with float32 intensities": [labels, grey.astype(np.float32)],
        }
        for task, given in tasks.items():
            counts = traced(lambda *given: gm.measure_labels(*given)["box"], *given)
            columns = {"instructions": counts.per_pixel, "waits": counts.syncs}
            columns |= {k: getattr(counts, k) for k in ("launches", "span", "hottest")}
            yield f"{name}, {task}", columns


RANK_TARGETS = {  # instructions for each pixel
    "median 3, uint8": 50,
    "median 5, float32": 250,
    "median 15, uint8": 1500,
    "median 15, float32": 3000,
    "median 51, uint8": 4000,
    "rolling ball 15, float32": 4000,
    "rolling ball 50, float32": 20_000,
    "thickness, porous, 49x49x49": 8000,
}


def ranks() -> Rows:
    def case(name: str, counts: Any, **more: float) -> tuple[str, dict[str, Any]]:
        target = RANK_TARGETS.get(name)
        return name, {
            "instructions": counts.per_pixel,
            "target": f"{target}" + " (missed)" * (counts.per_pixel > target) if target else "",
            "span": counts.span,
            "launches": counts.launches,
            **more,
        }

    for side, dtype in (
        (3, "uint8"),
        (5, "float32"),
        (15, "uint8"),
        (15, "float32"),
        (51, "uint8"),
    ):
        photograph = image((256, 256), dtype)
        ignoring = functools.partial(gm.median_filter, footprint=gm.box(side, side))
        median = functools.partial(ignoring, mode="nearest")
        more = {"border ignored": traced(ignoring, photograph).per_pixel}
        if side <= 15:  # Beyond that it would take minutes.
            few = image((side, 32), dtype)
            sorting = traced(functools.partial(plain.median, side=side), few, expected=median(few))
            more |= {"sorting each window": sorting.per_pixel, "its span": sorting.span}
        yield case(f"median {side}, {dtype}", traced(median, photograph), **more)
    # Floats lie between 0 and 1, so the same ball is far steeper on them than on bytes.
    for radius in (15, 50):
        rolling = functools.partial(gm.rolling_ball, radius=radius)
        for dtype in ("float32", "uint8"):
            yield case(f"rolling ball {radius}, {dtype}", traced(rolling, image((256, 256), dtype)))
    masks = {
        "porous": images.porous(49),
        "one ball": np.array(gm.ball(24)),
        "scattered zeros": open_spaces.MASKS["scattered zeros"](49, 3),
    }
    for name, mask in masks.items():
        yield case(f"thickness, {name}, 49x49x49", traced(gm.local_thickness, mask))


def blocks() -> Rows:
    shapes = {f"box {n}": gm.box(n, n) for n in (3, 15, 51, 201)} | {"disk 10": gm.disk(10)}
    for name, footprint in shapes.items():
        erode = functools.partial(gm.erode, footprint=footprint)
        counted = {
            dtype: traced(erode, image((1024, 1024), dtype)) for dtype in ("bool", *images.DTYPES)
        }
        yield name, {dtype: " + ".join(map(str, c.blocks)) for dtype, c in counted.items()}


def planner() -> Rows:
    """Set `auto` beside each forced method, and each size beside the next."""
    sweeps = {
        "disk": (gm.disk, (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90)),
        "box": (lambda n: gm.box(n, n), (3, 5, 9, 17, 33, 65, 129, 257, 401)),
    }
    for side, dtype in (
        (256, "float32"),
        (768, "float32"),
        (256, "uint8"),
        (1024, "uint8"),
        (256, "bool"),
        (1024, "bool"),
    ):
        for name, (make, sizes) in sweeps.items():
            host, prices, ratios = image((side, side), dtype), [], []
            for size in sizes:
                footprint = make(size)
                names = {*methods.applicable("cuda", footprint, host.dtype)} - {
                    "frontier",
                    *methods.TRANSFORMS,
                }
                names -= (
                    {"direct"} if np.asarray(footprint).sum() > 300 else set()
                )  # It is far behind.
                names |= {"distance"} if (name, dtype) == ("disk", "bool") else set()
                expected, erode = (
                    gm.erode(host, footprint),
                    functools.partial(gm.erode, footprint=footprint),
                )
                forced = [
                    traced(functools.partial(erode, method=m), host, expected=expected).price
                    for m in names
                ]
                prices.append(traced(erode, host, expected=expected).price)
                ratios.append(prices[-1] / min(forced))
            falls = np.divide(prices[:-1], prices[1:])
            yield (
                f"{name} {sizes[0]} to {sizes[-1]}, {dtype}, {side}x{side}",
                {
                    "auto over best, worst": max(ratios),
                    "at": sizes[np.argmax(ratios)],
                    "a size over the next, worst": max(falls),
                },
            )


FAMILIES = boxes, disks, others, serial, training, measuring, ranks, blocks, planner

if __name__ == "__main__":
    print(json.dumps(list({f.__name__: f for f in FAMILIES}[sys.argv[1]]())))
