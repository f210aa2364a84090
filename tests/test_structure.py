"""The direction of imports, and the names that have been released."""

import ast
import re
import typing

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import hints, ndimage
from tests.support import process

PACKAGE = process.ROOT / "gpumorph"
LAYERS = [
    "__main__",
    "check",
    "__init__",
    "torch",
    "skimage",
    "ndimage",
    "handover",
    "operators",
    "calls",
    "dispatch",
    "backend",
    "planning",
]
LAYERS += [
    "footprints",
    "loans",
    "settings",
    "validation",
    "libraries",
    "arrays",
    "foreign",
    "tracing",
    "hints",
]
PEERS = ("cv2", "diplib", "skimage", "scipy.ndimage", "cupyx", "cucim")
ONLY_IN = {
    "numba": ("backend/cpu/kernels", "backend/cpu/native/compiler", "backend/cpu/native/entry"),
    "llvmlite": ("backend/cpu/kernels", "backend/cpu/native", "dispatch"),
    "cupy": ("backend/cuda", "foreign", "loans", "libraries"),
    "torch": ("calls/adapters/torch_operator", "libraries/torch"),
    "jax": ("calls/adapters/jax_callback",),
    "xarray": ("calls/adapters/labelled",),
    "dask": ("backend/chunked",),
}

RELEASED = """
    Footprint area_closing area_opening backends ball black_tophat box clear_border
    clear_border_labels closing closing_by_reconstruction config diamond dilate disk
    distance_transform ellipsoid erode erode_labels expand_labels explain fill_holes
    fill_label_holes geodesic_dilate geodesic_erode gradient h_maxima h_minima hit_or_miss infimum
    isotropic_closing isotropic_dilate isotropic_erode isotropic_opening keep_largest label
    label_boundaries label_distances line negate neighborhood octagon opening
    opening_by_reconstruction periodic_line reconstruct regional_maxima regional_minima
    remove_small_holes remove_small_objects skeletonize supremum thin watershed white_tophat
"""
RELEASED_IN_NDIMAGE = """
    binary_closing binary_dilation binary_erosion binary_fill_holes binary_hit_or_miss
    binary_opening binary_propagation black_tophat distance_transform_bf distance_transform_cdt
    distance_transform_edt generate_binary_structure grey_closing grey_dilation grey_erosion
    grey_opening iterate_structure label maximum_filter maximum_filter1d minimum_filter
    minimum_filter1d
    morphological_gradient morphological_laplace white_tophat
"""


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[3:])
def test_imports_go_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        place = path.relative_to(PACKAGE).as_posix()
        for name in imports(path):
            top, *rest = name.split(".")
            assert not name.startswith(PEERS), place
            assert place.startswith(ONLY_IN.get(top, "")), (place, name)
            if top == "gpumorph":
                assert LAYERS.index(rest[0]) >= LAYERS.index(layer), (place, name)
                if layer == "backend" and rest[1:2] in (["cpu"], ["cuda"]):
                    assert place.startswith(f"backend/{rest[1]}"), (place, name)


FAMILIES = ("filters", "geodesic", "distance", "objects", "labels", "watershed", "skeletons")
CORE = """
    planning/plan planning/planner planning/recipe planning/slabs planning/small planning/step
    backend/execution backend/modules backend/protocol backend/steps backend/reference/__init__
    backend/cpu/__init__ backend/cpu/small backend/cpu/strips backend/cpu/transposed_slabs
    backend/cuda/backend backend/cuda/program backend/chunked/__init__ backend/chunked/local
    backend/chunked/worker calls/call calls/replay
"""


@pytest.mark.parametrize("module", CORE.split())
def test_the_core_names_no_family(module):
    names = {part for name in imports(PACKAGE / f"{module}.py") for part in name.split(".")}
    assert not names & set(FAMILIES)


@pytest.mark.parametrize(
    ("family", "operator", "methods"),
    [
        ("filters", gm.erode, hints.FilterMethod),
        ("geodesic", gm.fill_holes, hints.ReconstructionMethod),
    ],
)
def test_a_method_has_the_file_of_its_name_on_every_backend(family, operator, methods):
    offered = set()
    for backend in ("reference", "cpu", "cuda"):
        with pytest.raises(ValueError, match="does not apply") as refusal:
            operator(
                np.zeros((9, 9), bool),
                *[gm.box(3, 3)][: family == "filters"],
                method="?",
                backend=backend,
            )
        for method in re.findall(r"'(\w+)'", str(refusal.value)):
            assert (
                method == "auto" or (PACKAGE / f"backend/{backend}/{family}/{method}.py").exists()
            )
            offered.add(method)
    assert offered == set(typing.get_args(methods))


def test_public_names():
    assert sorted(gm.__all__) == RELEASED.split()
    assert sorted(ndimage.__all__) == RELEASED_IN_NDIMAGE.split()
    assert {path.stem for path in PACKAGE.glob("[a-z]*") if path.suffix != ".typed"} == {
        "check",
        *LAYERS[3:],
    }
