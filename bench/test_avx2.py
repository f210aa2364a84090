"""The headline races again, with gpumorph held to AVX2 and its peers left as they are."""

import json

import pytest

from bench import report, summary
from gpumorph.backend.cpu.native import machine
from tests.support import process

HEADLINE_TESTS = [
    *(f"test_boxes.py::test_square[{side}-uint8-2048x2048]" for side in (3, 51, 201)),
    *(f"test_footprints.py::test_disk[{radius}-uint8-2048x2048]" for radius in (3, 10, 40)),
    *(f"test_ranks.py::test_median_against_opencv[{side}-uint8]" for side in (3, 5, 15)),
    "test_ranks.py::test_median_against_diplib[15-uint16-1024-20]",
    "test_ranks.py::test_rolling_ball[uint8]",
    "test_reconstruction.py::test_domes[uint8-5-2048x2048]",
    "test_reconstruction.py::test_holes[2048x2048]",
    "test_distance.py::test_distance[real mask-2048x2048]",
    "test_objects.py::test_label[real mask, 2048x2048-cross]",
    "test_objects.py::test_label[real mask, 2048x2048-box]",
    "test_objects.py::test_remove_small_objects[real mask, 2048x2048]",
    "test_segmentation.py::test_watershed[gradient, uint8, 2048x2048]",
    "test_segmentation.py::test_skeleton[2]",
    "test_measure.py::test_tables[2]",
]


@pytest.mark.skipif(machine.level() != "x86-64-v4", reason="needs a processor with AVX-512")
def test_headline(figure, tmp_path):
    saved = tmp_path / "run.json"
    tests = [f"bench/{name}" for name in HEADLINE_TESTS]
    process.python("-m", "pytest", *tests, f"--benchmark-json={saved}", NUMBA_CPU_NAME="x86-64-v3")

    tables = report.tables(json.loads(saved.read_text()))
    for table, case in summary.HEADLINE.values():
        (row,) = (row for row in tables[table] if row["case"] == case)
        figure("With AVX2 alone", f"{table}: {case}", **{"speed-up": row["ratio"]})
