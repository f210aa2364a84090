"""What `check --thorough` tries with JAX's arrays on its default device: eager, compiled, derived.

Each trial takes JAX, an operator that needs scratch and tables, and an image on the host. It tells
whether all went well.
"""

from types import ModuleType
from typing import Any

import numpy as np

import gpumorph as gm
from gpumorph.check.workload import Operator

# Two products of such matrices are 4.3e12 operations, which keep any GPU busy for milliseconds.
_MATRIX_SIDE = {"gpu": 10240, "cpu": 64}
_ROUNDS = 2  # The first round compiles, and so waits in any case. Only the second can race.
_COMPILED_CALLS = 3  # The first call traces and compiles, and the others reuse that work.


def arrays_are_ordered_with_jaxs_own_work(
    jax: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    source = jax.numpy.asarray(image)
    identity = jax.numpy.eye(_MATRIX_SIDE[jax.default_backend()])

    @jax.jit
    def slow_copy(array: Any, matrix: Any) -> Any:
        return array * (matrix @ matrix @ matrix)[0, 0].astype(array.dtype)

    for _ in range(_ROUNDS):
        # The operator's input and result have no names here, so that they are dropped at once.
        copy = slow_copy(operator(slow_copy(source, identity)), identity)
        # If the dropped result's memory were free too soon, this call would overwrite it.
        operator(~source)
    return copy.devices() == source.devices() and np.array_equal(copy, operator(image))


def a_compiled_function_calls_the_kernels(
    jax: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    compiled = jax.jit(lambda array: ~operator(~array))
    found = [compiled(jax.numpy.asarray(image)) for _ in range(_COMPILED_CALLS)]
    return all(np.array_equal(each, ~operator(~image)) for each in found)


def a_gradient_goes_to_the_minima(jax: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    # Each value occurs once, so an erosion names the pixels that have won. A pixel's gradient is
    # then the number of times that its value occurs in the erosion.
    values = np.random.default_rng(0).permutation(image.size).reshape(image.shape)
    wins = np.bincount(gm.erode(values, gm.disk(2)).ravel(), minlength=image.size)
    gradient = jax.grad(lambda array: gm.erode(array, gm.disk(2)).sum())
    source = jax.numpy.asarray(values, "float32")
    expected = wins[values]
    return all(np.array_equal(way(source), expected) for way in (gradient, jax.jit(gradient)))


TRIALS = (
    arrays_are_ordered_with_jaxs_own_work,
    a_compiled_function_calls_the_kernels,
    a_gradient_goes_to_the_minima,
)


def sees_a_gpu(jax: ModuleType) -> bool:
    return jax.default_backend() == "gpu"
