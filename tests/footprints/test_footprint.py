import copy
import pickle

import numpy as np
import pytest
from skimage import morphology

import gpumorph as gm
from tests.support import samples
from tests.support.samples import assert_same


def cells(footprint):
    """Map each offset to its height."""
    heights = np.zeros(footprint.shape, int) if footprint.heights is None else footprint.heights
    found = np.argwhere(np.asarray(footprint))
    return {
        tuple((cell - footprint.origin).tolist()): heights[tuple(cell)].item() for cell in found
    }


def test_equal_values_are_equal_and_hash_alike():
    assert len({gm.box(3, 3), gm.Footprint(np.full((3, 3), 7.0)), gm.box(3, 1) + gm.box(1, 3)}) == 1
    different = [
        gm.box(2),
        gm.box(2, 1),
        gm.Footprint([1, 1], 0),
        gm.Footprint([0, 1]),
        gm.Footprint([1, 1], heights=[0, 1]),
        gm.Footprint([1, 1], heights=[0, 2**53 + 1]),
        gm.Footprint([1, 1], heights=[0, 2.0**53]),
    ]
    assert len(set(different)) == len(different)


def test_immutable():
    mask, heights = np.array([1, 0, 1]), np.array([1.0, 2, 3])
    footprint = gm.Footprint(mask, heights=heights)
    mask[1], heights[0] = 1, 9
    np.asarray(footprint)[1] = True
    assert cells(footprint) == {(-1,): 1, (1,): 3}
    with pytest.raises(ValueError, match="WRITEABLE"):
        footprint.heights.flags.writeable = True
    with pytest.raises(AttributeError):
        footprint.origin = (0,)


def test_pickle_and_copy():
    for footprint in (
        gm.box(10**9, 3),
        gm.disk(2) + gm.box(1, 2),
        samples.footprint((3,), 0, 1, 9),
    ):
        for twin in (pickle.loads(pickle.dumps(footprint)), copy.deepcopy(footprint)):
            assert (twin, hash(twin), twin.terms) == (footprint, hash(footprint), footprint.terms)


@pytest.mark.parametrize("heights", [None, 50, 2**61])
@pytest.mark.parametrize("shape", [(7,), (3, 4), (2, 3, 2), (17, 19)])
def test_sum_and_mirror(shape, heights):
    a, b = (samples.footprint(shape, seed, heights=heights) for seed in (1, 2))
    expected = {}
    for first, low in cells(a).items():
        for second, high in cells(b).items():
            offset = tuple(x + y for x, y in zip(first, second, strict=True))
            expected[offset] = max(expected.get(offset, -np.inf), low + high)
    assert cells(a + b) == expected
    assert (a + b).terms == (a, b)
    assert cells(a.mirrored()) == {tuple(-x for x in at): h for at, h in cells(a).items()}


@pytest.mark.parametrize(
    "sequence",
    [
        morphology.footprint_rectangle((5, 9), decomposition="separable"),
        morphology.footprint_rectangle((7, 7), decomposition="sequence"),
        morphology.diamond(4, decomposition="sequence"),
        morphology.octagon(3, 2, decomposition="sequence"),
        morphology.disk(7, decomposition="sequence"),
        morphology.disk(6, decomposition="crosses"),
    ],
)
def test_sequences_act_as_their_dense_footprint(sequence):
    image = samples.terrain((20, 30))
    assert_same(
        gm.erode(image, sequence), gm.erode(image, morphology.footprint_from_sequence(sequence))
    )


def test_a_nested_list_of_pairs_is_a_mask():
    image = samples.image((6, 7))
    assert_same(gm.erode(image, [[1, 1], [0, 1]]), gm.erode(image, np.triu(np.ones((2, 2)))))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"origin": (0, 2)},
            ValueError,
            r"origin must be an index into the mask of shape \(1, 2\)",
        ),
        ({"origin": (-1, 0)}, ValueError, "origin"),
        ({"origin": 0}, ValueError, "origin"),
        ({"origin": (0, 0.5)}, TypeError, "origin"),
        ({"heights": [1, 2]}, ValueError, "heights must have the mask's shape"),
        ({"heights": [[1, np.inf]]}, ValueError, "finite"),
        ({"heights": [[1, 1j]]}, TypeError, "heights has dtype complex"),
    ],
)
def test_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        gm.Footprint([[1, 1]], **arguments)
