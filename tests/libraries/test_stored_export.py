"""A program that an earlier release exported must load and run.

version_1.pt2 calls every function that could be traced, and so names each one's module. Never write
it anew. Functions that come later get a file of their own, from `store`.

heights.pt2 is such a file, with the argument `heights` and the layer. layer.pt is a pickled layer.
"""

import ast
import importlib
from pathlib import Path

import numpy as np
import pytest

import gpumorph as gm
import gpumorph.skimage
from gpumorph import ndimage

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

STORED = Path(__file__).with_name("version_1.pt2")
WRITTEN_BY = "2.13"  # PyTorch does not promise that older versions read its files.

OF_AN_IMAGE = """
    black_tophat clear_border clear_border_labels closing closing_by_reconstruction dilate
    distance_transform erode erode_labels fill_holes fill_label_holes gradient keep_largest label
    label_boundaries label_distances local_thickness median_filter negate opening
    opening_by_reconstruction regional_maxima regional_minima skeletonize thin watershed
    white_tophat
"""
WITH_A_NUMBER = """
    area_closing area_opening expand_labels h_maxima h_minima isotropic_closing isotropic_dilate
    isotropic_erode isotropic_opening remove_small_holes remove_small_objects rolling_ball
"""
OF_TWO_IMAGES = "geodesic_dilate geodesic_erode infimum reconstruct supremum"
SCIPYS_OF_A_MASK = """
    binary_closing binary_dilation binary_erosion binary_fill_holes binary_hit_or_miss
    binary_opening binary_propagation distance_transform_bf distance_transform_cdt
    distance_transform_edt
"""
SCIPYS_WITH_A_SIZE = """
    black_tophat grey_closing grey_dilation grey_erosion grey_opening maximum_filter
    maximum_filter1d median_filter minimum_filter minimum_filter1d morphological_gradient
    morphological_laplace white_tophat
"""
SCIKIT_IMAGES = """
    binary_closing binary_dilation binary_erosion binary_opening black_tophat closing dilation
    erosion opening white_tophat
"""


def every_call(image):
    morphology = gpumorph.skimage.morphology
    return [
        *(getattr(gm, name)(image) for name in OF_AN_IMAGE.split()),
        *(getattr(gm, name)(image, 2) for name in WITH_A_NUMBER.split()),
        *(getattr(gm, name)(image // 2, image) for name in OF_TWO_IMAGES.split()),
        *(getattr(ndimage, name)(image) for name in SCIPYS_OF_A_MASK.split()),
        *(getattr(ndimage, name)(image, 3) for name in SCIPYS_WITH_A_SIZE.split()),
        *(getattr(morphology, name)(image) for name in SCIKIT_IMAGES.split()),
        gm.hit_or_miss(image, gm.diamond(1)),
        gm.quantile_filter(image, 0.25),
        gm.dilate(image, gm.Footprint(gm.disk(1), heights=np.eye(3))),
        ndimage.rank_filter(image, 2, 3),
        ndimage.percentile_filter(image, 25, 3),
    ]


def layer():
    made = importlib.import_module("gpumorph.torch").Morphology(gm.closing, gm.disk(1), channels=2)
    made.load_state_dict({"heights": torch.arange(18.0).reshape(2, 3, 3) / 8})
    return made


class WithHeights(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = layer()

    def forward(self, tensor):
        plane = tensor.float()
        by_argument = gm.white_tophat(plane, gm.disk(1), heights=self.layer.heights[0])
        return by_argument, self.layer(plane.reshape(1, 2, 6, 14))


def image(seed):
    return np.random.default_rng(seed).integers(-1, 6, (12, 14)).clip(0).astype(np.uint8)


def store(calls, path):
    """Export the calls, without the paths of this machine that PyTorch notes beside each."""

    class Calling(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.calls = calls

        def forward(self, tensor):
            return self.calls(tensor)

    program = torch.export.export(Calling(), (torch.asarray(image(0)),))
    for node in program.graph.nodes:
        node.meta = {"val": node.meta["val"]} if "val" in node.meta else {}
    torch.export.save(program, path)


@pytest.mark.skipif(torch.__version__ < WRITTEN_BY, reason="a later PyTorch wrote the file")
def test_version_1_gives_todays_values():
    importlib.import_module("gpumorph.torch")
    program = torch.export.load(STORED)
    calls = [node for node in program.graph.nodes if "gpumorph" in str(node.target)]
    assert len({ast.literal_eval(node.args[1])[0] for node in calls}) == 81
    found = program.module()(torch.asarray(image(1)))
    for tensor, expected in zip(found, every_call(image(1)), strict=True):
        np.testing.assert_array_equal(tensor.numpy(), expected, strict=True)


@pytest.mark.skipif(torch.__version__ < WRITTEN_BY, reason="a later PyTorch wrote the file")
def test_stored_heights_give_todays_values_and_gradients():
    def step(module):
        results = module(torch.asarray(image(1)))
        return results, torch.autograd.grad(sum(map(torch.sum, results)), [*module.parameters()])

    expected = step(WithHeights())
    stored = torch.export.load(STORED.with_name("heights.pt2")).module()
    torch.testing.assert_close([*map(list, step(stored))], [*map(list, expected)], rtol=0, atol=0)


def test_a_stored_layer_gives_todays_values():
    stored = torch.load(STORED.with_name("layer.pt"), weights_only=False)
    tensor = torch.asarray(image(1)).float().reshape(1, 2, 6, 14)
    assert torch.equal(stored(tensor), layer()(tensor))
    assert repr(stored) == repr(layer())


@pytest.mark.parametrize(
    "path",
    [
        "gpumorph.calls.function:winners",
        "gpumorph.ndimage.labelling:_label",
        "gpumorph.skimage._impl.reconstruction:_difference",
    ],
)
def test_the_inner_functions_that_a_program_may_name_are_still_found(path):
    operator = importlib.import_module("gpumorph.libraries.torch.operator")
    assert operator._parsed(repr((path, {})))[0].name == path


def test_a_new_export_can_be_stored(tmp_path):
    store(gm.erode, tmp_path / "new.pt2")
    assert b"test_stored_export" not in (tmp_path / "new.pt2").read_bytes()
