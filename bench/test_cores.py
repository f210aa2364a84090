"""The estimate for 16 cores."""

import pytest

from bench import cores


@pytest.mark.parametrize("size", cores.SHAPES)
def test_sixteen_cores(figure, size):
    for name, call in cores.cases(cores.SHAPES[size]).items():
        gain = cores.best(call, 1).seconds / cores.best(call, 16).seconds
        figure("An estimate for 16 cores", name, **{size: f"{gain:.1f}" + " (missed)" * (gain < 5)})
