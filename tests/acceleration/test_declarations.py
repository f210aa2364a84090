"""What each drop-in declares is true of the installed versions. `make lowest` runs this too."""

import importlib
import inspect
import re

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.acceleration import catalogue
from gpumorph.dropins import declaration
from tests.support import accelerated, optional, process, random_calls

pytestmark = pytest.mark.usefixtures("_at_any_size")
DROP_INS = {
    (package, name): function
    for package in catalogue.PACKAGES
    for name, function in catalogue.drop_ins(package).items()
}


def examples():
    """Return each difference with the function that its example calls, which must declare it."""
    callers = {}
    for (package, name), function in DROP_INS.items():
        for difference in declaration.of(function).differences:
            callers.setdefault(difference.example, None)
            if re.match(rf"\(?{name}\(", difference.example) and not callers[difference.example]:
                callers[difference.example] = package, name, difference
    assert [example for example, caller in callers.items() if caller is None] == []
    return [pytest.param(*caller, id=caller[2].case) for caller in callers.values()]


def run(example, name, function):
    return accelerated.watch(eval, example, {"np": np, name: function})


def original(package, name):
    function = getattr(optional.module(package), name, None)
    return function or pytest.skip(f"this version of {package} has no {name}")


def values(result):
    """Return a result as plain lists, so that no example can differ by its types alone."""
    if isinstance(result, dict):
        return {key: values(column) for key, column in result.items()}
    if isinstance(result, list | tuple):
        return [values(item) for item in result]
    return np.asarray(result).tolist()


@pytest.mark.parametrize(("package", "name", "difference"), examples())
def test_an_example_differs_in_the_declared_versions_alone(package, name, difference):
    ours = run(difference.example, name, DROP_INS[package, name])
    assert ours.error is None or ours.error[0].__name__ in difference.ours
    if difference.is_fatal:
        return
    theirs = run(difference.example, name, original(package, name))
    is_same = repr(values(ours.result)) == repr(values(theirs.result))
    is_same &= (ours.error or [None])[0] == (theirs.error or [None])[0]
    assert is_same != difference.is_in_force(), (ours, theirs)
    assert theirs.error is None or theirs.error[0].__name__ in difference.theirs


@pytest.mark.parametrize(("package", "name", "difference"), examples())
def test_accelerate_gives_the_originals_result_of_an_example(package, name, difference):
    if difference.is_fatal or not difference.is_in_force():
        return
    function = original(package, name)
    expected = run(difference.example, name, function)
    with gm.accelerate() as handle:
        found = run(difference.example, name, function)
    accelerated.assert_seen_alike(found, expected)
    if difference.applies is not None:  # An older version's own difference may be met first.
        declared = declaration.of(DROP_INS[package, name]).differences
        cases = {difference.case, *(each.case for each in declared if each.versions)}
        assert cases & accelerated.reasons(handle)


@pytest.mark.parametrize(("package", "name"), DROP_INS)
def test_a_docstring_has_the_declared_differences(package, name):
    function = DROP_INS[package, name]
    text = " ".join((function.__doc__ or "").split())
    for difference in declaration.of(function).differences:
        assert difference.case in text
        assert difference.theirs in text


@pytest.mark.parametrize(("package", "name"), random_calls.FUNCTIONS)
def test_a_drop_in_has_every_parameter_of_its_original(package, name):
    ours = inspect.signature(DROP_INS[package, name]).parameters
    theirs = inspect.signature(getattr(importlib.import_module(package), name)).parameters
    gone_from_later_versions = {"shift_x", "shift_y"}
    assert theirs.keys() - gone_from_later_versions <= ours.keys()


@pytest.mark.parametrize("package", catalogue.PACKAGES)
def test_the_catalogue_lists_each_drop_in_that_may_be_taken(package):
    offered = catalogue.drop_ins(package).items()
    wanted = {name: ours for name, ours in offered if not declaration.of(ours).never_taken}
    assert {each.name: each.drop_in() for each in catalogue.taken(package)} == wanted


def test_no_drop_in_is_imported_before_a_call_that_is_worth_taking():
    process.script("""
        import scipy.ndimage, skimage.morphology
        import gpumorph

        def loaded():
            heavy = "gpumorph.calls", "gpumorph.ndimage", "gpumorph.skimage._impl.attributes"
            return [name in sys.modules for name in heavy]

        gpumorph.accelerate()
        scipy.ndimage.label(np.eye(9))
        assert loaded() == [False, False, False]
        skimage.morphology.area_opening(np.eye(200))
        assert loaded() == [True, False, True]
    """)
