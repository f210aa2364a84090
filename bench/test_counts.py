"""The simulated device's counts. It runs in a process of its own, since it stands in for CuPy."""

import json

import pytest

from tests.support import device, process


@pytest.mark.parametrize(
    "family",
    ["boxes", "disks", "others", "serial", "training", "measuring", "ranks", "blocks", "planner"],
)
def test_counts(figure, family):
    if lack := device.lack():
        pytest.skip(f"no counts: the simulated device needs {lack}")
    printed = process.python(
        "-m", "bench.counts", family, PYTHONPATH=process.search_path(device.SIMULATOR)
    )
    for case, columns in json.loads(printed):
        figure(f"Counts on the simulated device: {family}", case, **columns)
