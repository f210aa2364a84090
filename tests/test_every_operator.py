"""One call of each operator on each backend. This is the heart of `make quick`."""

import pytest

import gpumorph as gm
from tests.support import optional
from tests.support.every_operator import CALLS, IMAGE, OPERATORS, assert_gives

dask = optional.module("dask")
da = optional.module("dask.array")


def by_reference(call):
    def run(image):
        with gm.config(backend="reference"):
            return call(image)

    return run


def test_no_operator_is_left_out():
    assert len(OPERATORS) > 40
    assert set(OPERATORS) <= set(CALLS)


@pytest.mark.parametrize("backend", ["cpu", "cuda"])
@pytest.mark.parametrize("name", CALLS)
def test_a_backend_equals_the_reference(name, backend):
    with gm.config(backend=backend):
        found = CALLS[name](IMAGE)
    assert_gives(found, by_reference(CALLS[name]), IMAGE)


@pytest.mark.parametrize("name", OPERATORS)
def test_dask_equals_the_reference(name):
    (found,) = dask.compute(CALLS[name](da.from_array(IMAGE, (5, 6))))
    assert_gives(found, by_reference(CALLS[name]), IMAGE)
