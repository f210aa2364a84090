"""Showing what a call would do."""

from collections.abc import Callable
from typing import Any

from gpumorph.arrays import Array
from gpumorph.planning.plan import Plan


def explain(operator: Callable[..., Array], /, *args: Any, **kwargs: Any) -> Plan:
    """Return the plan of a call without running it.

    Parameters
    ----------
    operator : callable
        A gpumorph operator, such as `opening`.
    *args, **kwargs
        Its arguments, which are checked as in the real call.

    Returns
    -------
    plan
        Has the attributes ``backend`` and ``method``, and prints each pass and its reason.

    Examples
    --------
    >>> plan = gm.explain(gm.opening, np.zeros((512, 512), np.uint8), gm.box(51, 51))
    >>> plan.backend, plan.method
    ('cpu', 'van_herk')
    """
    function = getattr(operator, "_function", None)
    if function is None or not function.is_native:
        raise TypeError(f"operator must be a gpumorph operator such as gm.erode, got {operator!r}")
    return function.plan(args, kwargs)
