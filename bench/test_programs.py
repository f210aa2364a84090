"""Unchanged programs, each in a fresh process: plain, and under ``python -m gpumorph run``."""

import compileall
import time

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from bench import images, programs
from examples import separate_cells
from tests.support import accelerated, process

TARGETS = dict(
    zip(programs.PROGRAMS, [(3, 6), (10, 20), (2.5, 5), (2, 2), (1.1, 1.1)], strict=True)
)


def image_for(name):
    if name.startswith("Nuclei"):
        return np.pad(separate_cells.nuclei(data.immunohistochemistry()), (0, 1536), "symmetric")
    if name.startswith("porespy"):
        return images.porous(160)
    rng, stars = np.random.default_rng(0), np.zeros((1000, 1000))
    stars[tuple(rng.integers(0, 1000, (2, 2500)))] = 400 * (1 + rng.pareto(1.5, 2500))
    return ndimage.gaussian_filter(stars, 2) + rng.standard_normal(stars.shape)


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_program(figure, name, tmp_path):
    np.save(source := tmp_path / "image.npy", image_for(name))

    compileall.compile_dir(process.ROOT / "gpumorph", quiet=1)  # as an installer does

    def run(*words):
        start = time.perf_counter()
        process.python(*words, programs.__file__, name, source, tmp_path / "results.npz")
        whole, results = time.perf_counter() - start, dict(np.load(tmp_path / "results.npz"))
        return (results.pop("seconds").item(), whole), results

    plain, expected = run()
    turns = 3 if plain[0] < 8 else 2
    plain = np.min([plain, *(run()[0] for _ in range(turns - 1))], axis=0)
    columns = {"plain, s": plain[0]}
    for mode, target in zip(("exact", "inexact"), TARGETS[name], strict=True):
        words = "-m", "gpumorph", "run", *["--inexact"] * (mode != "exact")
        runs = [run(*words) for _ in range(turns)]
        own, whole = (plain / np.min([times for times, _ in runs], axis=0)).tolist()
        found, first = runs[-1][1], next(iter(expected))
        differing = 100 * (found[first] != expected[first]).mean()
        if mode == "exact":
            for key, values in expected.items():
                accelerated.assert_equal_values(found[key], values, tolerance=1e-9)
        assert differing < 15
        columns[mode] = own
        columns[f"{mode}, target"] = f"{target:g}" + " (missed)" * (own < target)
        columns[f"{mode}, with start-up"] = whole
    figure("Whole programs", name, **columns, **{"inexact pixels, %": differing})
