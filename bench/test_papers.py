"""The experiments of the papers that the methods come from."""

import functools

import numpy as np
import pytest

import gpumorph as gm
from bench import images


def forced(operator, *arguments, methods, **options):
    return {
        "auto" if method == "auto" else f"({method})": functools.partial(
            operator, *arguments, method=method, **options
        )
        for method in ["auto", *methods]
    }


@pytest.mark.parametrize("size", [9, 33, 65, 129, 255])
@pytest.mark.parametrize("mask", ["half", "all"])
def test_razaz_and_hagyard(race, mask, size):
    image = images.photograph((864, 864), "bool") | (mask == "all")
    slant = round(size * 0.293)
    methods = ["direct", "fft", "overlap_add", "overlap_save"]
    calls = forced(gm.erode, image, gm.octagon(size - 2 * slant, slant), methods=methods)
    race("Razaz and Hagyard", f"{mask} foreground, octagon {size}", calls)


@pytest.mark.parametrize("size", [3, 11, 31, 101, 299])
@pytest.mark.parametrize("shape", ["square", "diamond", "disk"])
def test_machado_hashimoto_and_lago(race, shape, size):
    footprint = gm.box(size, size) if shape == "square" else getattr(gm, shape)(size // 2)
    image = images.photograph((864, 864), "bool")
    calls = forced(gm.erode, image, footprint, methods=["direct", "intervals"])
    race("Machado, Hashimoto and Lago", f"{shape} {size}", calls)


@pytest.mark.parametrize("size", [3, 31, 301, 3001])
@pytest.mark.parametrize("signal", ["smooth", "alternating"])
def test_pye_and_bangham(race, signal, size):
    time = np.arange(2**20)
    samples = 127 + 127 * np.sin(time / 5000) if signal == "smooth" else time % 2 * 255
    calls = forced(gm.dilate, samples.astype("u1"), gm.box(size), methods=["van_herk", "extrema"])
    race("Pye and Bangham", f"{signal} signal, window {size}", calls)


@pytest.mark.parametrize("dtype", ["bool", "uint8"])
@pytest.mark.parametrize("count", [1, 10, 50, 100])
def test_barrera_and_hirata_steps(race, count, dtype):
    image, options = images.photograph((864, 864), dtype), {"iterations": count}
    calls = forced(gm.dilate, image, None, methods=["direct", "frontier"], **options)
    race("Barrera and Hirata: steps", f"{count} dilations, {dtype}", calls)
    if count <= 50:
        marker = gm.erode(image, gm.disk(20))
        calls = forced(gm.geodesic_dilate, marker, image, methods=["direct", "frontier"], **options)
        race("Barrera and Hirata: steps", f"{count} conditional dilations, {dtype}", calls)


@pytest.mark.parametrize("dtype", ["bool", "uint8"])
def test_barrera_and_hirata_reconstructions(race, dtype):
    image = images.photograph((864, 864), dtype)
    marker = gm.erode(image, gm.disk(20))
    calls = forced(gm.reconstruct, marker, image, methods=["queue", "sequential", "hybrid"])
    calls["(until stable)"] = lambda: gm.geodesic_dilate(
        marker, image, iterations=10**9, method="direct"
    )
    race("Barrera and Hirata: reconstructions", dtype, calls)
