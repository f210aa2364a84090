"""The direction of imports, and the names that have been released."""

import ast
import graphlib
import importlib
import inspect
import re
import typing

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import hints, ndimage
from tests.support import process

PACKAGE = process.ROOT / "gpumorph"
LAYERS = """
    __main__ check freezing __init__ _public acceleration torch skimage ndimage dropins handover
    operators calls dispatch backend planning footprints settings scratch sharing validation
    libraries caches arrays hints sampled_runs integers loading
""".split()  # noqa: SIM905
PEERS = ("cv2", "diplib", "skimage", "scipy.ndimage", "cupyx", "cucim")
ONLY_IN = {
    "numba": ("backend/cpu/kernels", "backend/cpu/native/compiler", "backend/cpu/native/entry"),
    "llvmlite": ("backend/cpu/kernels", "backend/cpu/native", "dispatch"),
    "cupy": ("backend/cuda", "arrays", "libraries"),
    "torch": ("libraries/torch/", "torch.py"),
    "jax": ("libraries/jax",),
    "xarray": ("libraries/xarray",),
    "dask": ("backend/chunked", "libraries/dask"),
}

RELEASED = """
    Footprint accelerate area_closing area_opening backends ball black_tophat box clear_border
    clear_border_labels closing closing_by_reconstruction config diamond dilate disk
    distance_transform ellipsoid erode erode_labels expand_labels explain fill_holes
    extended_maxima extended_minima
    fill_label_holes geodesic_dilate geodesic_erode gradient h_maxima h_minima hit_or_miss infimum
    isotropic_closing isotropic_dilate isotropic_erode isotropic_opening keep_largest label
    label_boundaries label_distances line local_thickness map_labels measure_labels median_filter
    negate neighborhood octagon opening quantile_filter rolling_ball
    opening_by_reconstruction periodic_line reconstruct regional_maxima regional_minima
    remove_small_holes remove_small_objects skeletonize supremum thin watershed white_tophat
    signed_distance
"""
RELEASED_IN_NDIMAGE = """
    binary_closing binary_dilation binary_erosion binary_fill_holes binary_hit_or_miss
    binary_opening binary_propagation black_tophat distance_transform_bf distance_transform_cdt
    distance_transform_edt generate_binary_structure grey_closing grey_dilation grey_erosion
    grey_opening iterate_structure label maximum_filter maximum_filter1d minimum_filter
    minimum_filter1d
    morphological_gradient morphological_laplace white_tophat
    center_of_mass extrema find_objects maximum maximum_position mean minimum minimum_position
    standard_deviation sum sum_labels variance median_filter percentile_filter rank_filter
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


def file_of(name):
    """Return the file that a dotted name is, or is defined in."""
    path = process.ROOT.joinpath(*name.split("."))
    found = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.exists()]
    return found[0] if found else file_of(name.rpartition(".")[0])


def test_no_file_imports_itself_through_others():
    """`imports` finds those within functions too."""
    graph = {
        path: {file_of(name) for name in imports(path) if name.startswith("gpumorph")} - {path}
        for path in PACKAGE.rglob("*.py")
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 300


@pytest.mark.parametrize("library", ["torch", "jax", "xarray", "dask"])
def test_a_library_is_known_only_in_its_own_file(library):
    """It could also be reached without an import, by its name in `sys.modules`.

    `check` uses the libraries as any program does.
    """
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).as_posix()
        if re.search(rf'"{library}[".]', path.read_text()):
            assert place.startswith((*ONLY_IN[library], "check/")), place


def test_operators_holds_only_the_public_functions():
    defined = set()
    for path in PACKAGE.glob("operators/[a-z]*.py"):
        module = importlib.import_module(f"gpumorph.operators.{path.stem}")
        functions = filter(inspect.isfunction, vars(module).values())
        own = {f.__name__ for f in functions if f.__module__ == module.__name__}
        assert own & set(gm.__all__), path
        defined |= {name for name in own if name[0] not in "_<"}
    assert defined <= set(gm.__all__)


FAMILIES = (
    "filters",
    "geodesic",
    "distance",
    "objects",
    "labels",
    "watershed",
    "skeletons",
    "gradients",
)
CORE = """
    planning/plan planning/planner planning/recipe planning/slabs planning/small planning/step
    backend/execution backend/modules backend/protocol backend/steps backend/reference/__init__
    backend/cpu/__init__ backend/cpu/small backend/cpu/strips backend/cpu/transposed_slabs
    backend/cuda/backend backend/cuda/program backend/chunked/__init__ backend/chunked/local
    backend/chunked/worker calls/cache calls/function calls/job calls/unshared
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


def test_the_planner_knows_no_backend_by_name():
    for path in PACKAGE.glob("planning/**/*.py"):
        assert not re.search(r'"(cpu|cuda|reference|portable)"', path.read_text()), path


def test_the_drop_ins_reach_kernels_only_through_plans():
    for layer in ("acceleration", "dropins", "ndimage", "skimage"):
        for path in (PACKAGE / layer).rglob("*.py"):
            assert not any(name.startswith("gpumorph.backend") for name in imports(path)), path


def test_public_names():
    assert sorted(gm.__all__) == sorted(RELEASED.split())
    assert sorted(ndimage._OWN) == sorted(RELEASED_IN_NDIMAGE.split())
    found = {path.stem for path in PACKAGE.glob("[a-z]*") if path.suffix != ".typed"}
    assert found == {name for name in LAYERS if not name.startswith("_")}
