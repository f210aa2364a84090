"""The recipe of SciPy's binary erosions and dilations, with their iterations, mask and border."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from gpumorph.arrays import Array
from gpumorph.footprints.footprint import Footprint
from gpumorph.operators import flat
from gpumorph.operators.pointwise import infimum, negate, supremum
from gpumorph.planning.callback import callback
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.geodesic.primitives import Geodesic, reconstructed, stepped
from gpumorph.planning.pointwise import BOOL, difference, pointwise
from gpumorph.planning.recipe import Value

UNTIL_SETTLED = -1  # as a count of iterations. SciPy takes any count below 1 to mean this.


def repeated(
    image: Value,
    footprint: Footprint | None,
    dilate: bool,
    border: bool,
    count: int = 1,
    mask: Value | None = None,
) -> Value:
    """Erode or dilate `count` times. Only the pixels of the mask may change.

    `border` is the value beyond the image, and a footprint of None has no cell.
    """

    def full(value: bool) -> Value:
        return pointwise("full", image, amount=value)

    def extreme(is_set: bool) -> Value:
        """Return the image with all pixels that may change set, or cleared."""
        if mask is None:
            return full(is_set)
        return pointwise("supremum", image, mask) if is_set else difference(image, mask)

    if footprint is None:  # With no cell, an erosion sets every pixel and a dilation none.
        return extreme(not dilate)

    step = dilated if dilate else eroded
    by = Filtering(footprint, mode="constant", cval=border)
    until_settled = count < 1
    if mask is None and not until_settled:
        return step(image, by._replace(iterations=count))

    has_its_origin = np.asarray(footprint)[footprint.origin]
    if not has_its_origin:
        operate = functools.partial(
            flat.dilate if dilate else flat.erode,
            footprint=footprint,
            axes=image.request.axes,
            mode="constant",
            cval=border,
        )
        loop = functools.partial(_step_by_step, operate, count)
        return callback(loop, image, full(True) if mask is None else mask, dtype=BOOL)

    # With the origin in the footprint, pixels change one way only. So the steps are geodesic ones,
    # and they end in a reconstruction.
    limit = extreme(dilate)
    if border == dilate:
        # Geodesic steps ignore the border. It can change pixels only in the first step.
        image = step(image, by)
        count -= 1
    if until_settled:
        return reconstructed(image, limit, dilate, Geodesic(footprint))
    return stepped(image, limit, dilate, Geodesic(footprint, iterations=count))


def _step_by_step(
    operate: Callable[[Array], Array], count: int, image: Array, mask: Array
) -> Array:
    """Repeat a step that may move pixels both ways, and so may come round in a cycle.

    Brent's method finds a cycle of any length: each image is compared with a landmark, which is
    renewed after 1, 2, 4, 8 and so on steps.
    """

    def are_equal(first: Array, second: Array) -> bool:
        return bool((first == second).all())  # From a device, only this answer crosses.

    outside_the_mask = infimum(image, negate(mask))
    landmark = None
    for done in itertools.count(1):
        previous = image
        image = supremum(infimum(operate(image), mask), outside_the_mask)
        if done == count or are_equal(image, previous):
            break
        if count < 1 and landmark is not None and are_equal(image, landmark):
            raise RuntimeError("the result repeats in a cycle and never settles; give iterations")
        is_a_power_of_two = done.bit_count() == 1
        if is_a_power_of_two:
            landmark = image
    return image
