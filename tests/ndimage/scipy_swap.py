"""A pytest plugin that makes SciPy's own tests of its morphology call ours."""

import sys
import types

import pytest
import scipy.ndimage

from gpumorph import ndimage


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    ours = {getattr(scipy.ndimage, name): getattr(ndimage, name) for name in ndimage._OWN}
    module = sys.modules[items[0].function.__module__]
    module.ndimage = types.SimpleNamespace(
        **vars(scipy.ndimage) | {name: getattr(ndimage, name) for name in ndimage._OWN}
    )
    for item in items:  # Some tests take the function as a parameter.
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        for name, value in parameters.items():
            if isinstance(value, types.FunctionType):
                parameters[name] = ours.get(value, value)
    # So that none of SciPy's own can run.
    del scipy.ndimage._morphology._nd_image, scipy.ndimage._filters._min_or_max_filter
    del scipy.ndimage._filters._nd_image.min_or_max_filter1d
    del scipy.ndimage._filters._rank_filter
    del scipy.ndimage._measurements._ni_label
