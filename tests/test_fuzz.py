import pytest

from tests.support import fuzz


@pytest.mark.parametrize("first", [0, 1000])
def test_a_short_run(first, backend):
    assert fuzz.run(backend, range(first, first + (100 if backend == "cuda" else 400))) == []
