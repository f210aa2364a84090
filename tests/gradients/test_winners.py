"""The search for winners by trying each cell, on the tuned backends against the reference."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.calls.function import winners
from gpumorph.calls.winners import How
from tests.support import fuzz
from tests.support.samples import MODES

SPECIAL = [np.nan, -np.nan, np.inf, -np.inf, -0.0, 1e-40, 3e38]
# With these, small images are cut into several tiles, and a stray access meets a guard page.
MINIATURE = {
    "gradients.tilted._TILE_WIDTH": 20,
    "gradients.tilted._TILE_PIXELS": 60,
    "threads._WORK_PER_THREAD": 16,
    "threads.new_scratch": fuzz._guarded_scratch,
}


def with_ties(rng, shape, dtype):
    numbers = rng.integers(-2, 3, shape)
    is_special = rng.random(shape) < rng.choice([0, 0.1, 0.9])
    return np.where(is_special, rng.choice(SPECIAL, shape), numbers).astype(dtype)


def random_call(seed):
    rng = np.random.default_rng(seed)
    rank = rng.integers(1, 5)
    batch = rng.integers(1, 4, rng.integers(3)).tolist()
    lengths = rng.integers(1, (60, 30, 8, 4)[rank - 1], rank)
    mask = rng.random(rng.integers(1, (9, 6, 4, 3)[rank - 1], rank)) < rng.choice([0.5, 1])
    mask.flat[rng.integers(mask.size)] = True
    origin = [rng.integers(side) for side in mask.shape]

    kind = rng.choice(["flat", "own", "given"])
    dtype = "f8" if kind == "flat" else rng.choice(["f4", "f8"])
    arrays = [with_ties(rng, (*batch, *lengths), dtype)]
    heights = None
    if kind == "own":
        heights = rng.integers(-2, 3, mask.shape)
    elif kind == "given":
        heights = np.arange(mask.size).reshape(mask.shape)
        arrays.append(with_ties(rng, (batch[-1] if batch else 1, mask.size), dtype))

    how = How(
        kind="filter",
        highest=bool(rng.integers(2)),
        mode=str(rng.choice(MODES)),
        cval=float(rng.choice([0, 1, np.nan, np.inf])),
        omit_nan=bool(rng.integers(2)),
        amount=0,
        copies=int(rng.choice([1, 4, 256])),
    )
    options = {
        "footprint": gm.Footprint(mask, origin, heights),
        "axes": tuple(range(len(batch), len(batch) + rank)),
        "how": tuple(how),
    }
    return arrays, options


@pytest.mark.parametrize(("name", "count"), [("cpu", 400), ("cuda", 100)])
def test_ties_infinities_and_nan_in_images_and_heights(name, count, monkeypatch):
    for seed in range(count):
        if seed == count // 2:
            for constant, value in MINIATURE.items():
                monkeypatch.setattr(f"gpumorph.backend.cpu.{constant}", value)
        arrays, options = random_call(seed)
        expected = winners(*arrays, backend="reference", **options)
        with mock.patch("gpumorph.backend.reference.gradients.tilted.run", None):
            found = winners(*arrays, backend=name, **options)
        np.testing.assert_equal(found, expected, err_msg=f"seed {seed}")
