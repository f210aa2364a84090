"""Unchanged programs, each in a fresh process: plain, and under ``python -m gpumorph run``."""

import statistics
from collections import defaultdict

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from bench import images, programs, waiting
from examples import separate_cells
from tests.support import accelerated, process

# The speed-ups to reach once the libraries have been imported, exact and inexact
TARGETS = {
    "Nuclei": (3, 6),
    "Nuclei after a median and a top-hat": (10, 20),
    "porespy's snow_partitioning": (2.5, 5),
    "porespy's porosimetry": (2, 2),
    "photutils' detection and deblending": (1.1, 1.1),
}


def image_for(name):
    if name.startswith(("Nuclei", "A loop")):
        return np.pad(separate_cells.nuclei(data.immunohistochemistry()), (0, 1536), "symmetric")
    if name.startswith("porespy"):
        return images.porous(160)
    if name.startswith("Textures"):
        return images.photograph((1536, 1536), "uint8")
    if name.startswith("Letters"):
        return np.tile(data.page(), (5, 3))
    if name.startswith("Widths"):
        return data.binary_blobs(2048, 0.02, volume_fraction=0.3, rng=0)
    if name.startswith("A brain"):
        return images.volume("float32")[::2, ::2]
    rng, stars = np.random.default_rng(0), np.zeros((1000, 1000))
    stars[tuple(rng.integers(0, 1000, (2, 2500)))] = 400 * (1 + rng.pareto(1.5, 2500))
    return ndimage.gaussian_filter(stars, 2) + rng.standard_normal(stars.shape)


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_program(figure, name, tmp_path):
    np.save(source := tmp_path / "image.npy", image_for(name))

    results = {}
    inner_times = defaultdict(list)

    def run(mode):
        saved = tmp_path / "results.npz"
        process.python(*waiting.MODES[mode], programs.__file__, name, source, saved)
        results[mode] = dict(np.load(saved))
        inner_times[mode].append(results[mode].pop("seconds").item())

    whole = waiting.seconds(run, waiting.MODES)
    after_imports = {mode: statistics.median(times) for mode, times in inner_times.items()}

    expected = results["plain"]
    for key, values in expected.items():
        accelerated.assert_equal_values(results["exact"][key], values, tolerance=1e-9)
    first = next(iter(expected))
    differing = 100 * (results["inexact"][first] != expected[first]).mean()
    assert differing < 50

    columns = {"plain, s": whole["plain"]}
    for mode, target in zip(("exact", "inexact"), TARGETS.get(name, (0, 0)), strict=True):
        own = after_imports["plain"] / after_imports[mode]
        columns[mode] = whole["plain"] / whole[mode]
        columns[f"{mode}, after imports"] = own
        columns[f"{mode}, its target"] = (
            f"{target:g}" + " (missed)" * (own < target) if target else ""
        )
    columns["inexact pixels, %"] = differing
    if first == "labels":
        labels = expected["labels"]
        changed = np.unique(labels[(results["inexact"]["labels"] != labels) & (labels != 0)])
        columns["inexact objects, %"] = 100 * len(changed) / len(np.unique(labels[labels != 0]))
    figure("Whole programs", name, **columns)
