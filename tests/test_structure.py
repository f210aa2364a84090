"""The direction of imports, and the names that have been released."""

import ast

import pytest

import gpumorph as gm
from gpumorph import ndimage
from tests.support import process

PACKAGE = process.ROOT / "gpumorph"
LAYERS = [
    "__main__",
    "check",
    "__init__",
    "ndimage",
    "operators",
    "dispatch",
    "backend",
    "planning",
]
LAYERS += ["footprints", "loans", "arrays", "guests", "settings", "validation"]
PEERS = ("cv2", "diplib", "skimage", "scipy.ndimage", "cupyx", "cucim")
ONLY_IN = {
    "numba": ("backend/cpu/kernels", "backend/cpu/native/compiler", "backend/cpu/native/entry"),
    "llvmlite": ("backend/cpu/kernels", "backend/cpu/native", "dispatch"),
    "cupy": ("backend/cuda", "guests", "loans"),
    "dask": ("backend/chunked",),
}

RELEASED = """
    Footprint backends ball black_tophat box clear_border closing closing_by_reconstruction config
    diamond dilate disk distance_transform ellipsoid erode explain fill_holes geodesic_dilate
    geodesic_erode gradient h_maxima h_minima hit_or_miss infimum isotropic_closing isotropic_dilate
    isotropic_erode isotropic_opening line negate neighborhood octagon opening
    opening_by_reconstruction periodic_line reconstruct regional_maxima regional_minima supremum
    white_tophat
"""
RELEASED_IN_NDIMAGE = """
    binary_closing binary_dilation binary_erosion binary_fill_holes binary_hit_or_miss
    binary_opening binary_propagation black_tophat distance_transform_bf distance_transform_cdt
    distance_transform_edt generate_binary_structure grey_closing grey_dilation grey_erosion
    grey_opening iterate_structure maximum_filter maximum_filter1d minimum_filter minimum_filter1d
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


def test_public_names():
    assert sorted(gm.__all__) == RELEASED.split()
    assert sorted(ndimage.__all__) == RELEASED_IN_NDIMAGE.split()
    assert {path.stem for path in PACKAGE.glob("[a-z]*") if path.suffix != ".typed"} == {
        "check",
        *LAYERS[3:],
    }
