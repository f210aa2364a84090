import pytest

from tests.support import fuzz


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("first", [0, 1000])
def test_a_short_run(first, backend):
    assert fuzz.run(backend, range(first, first + 400)) == []


@pytest.mark.parametrize("first", [0, 1000])
def test_a_short_run_on_the_device(first):
    assert fuzz.run("cuda", range(first, first + 100)) == []
