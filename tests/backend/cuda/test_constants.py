"""The constants that Python and the CUDA kernels share."""

import math
import re

import numpy as np
import pytest

from gpumorph.backend.cuda import kernel, loader
from gpumorph.backend.cuda.skeletons import plane
from gpumorph.planning.skeletons.step import tables


@pytest.fixture(autouse=True)
def _declare_nothing_for_good(monkeypatch):
    monkeypatch.setattr(kernel, "_MODULES", [])


def test_only_sequences_tell_variants_apart():
    module = kernel.Module("any.cu", (8, 16), DEEP=(0, 1), COUNT=3, ROWS=lambda bits, deep: bits)
    assert module.variants() == [(8, 0), (8, 1), (16, 0), (16, 1)]


def test_a_function_is_given_the_variant():
    module = kernel.Module("any.cu", (8, 16), DEEP=(0, 1), ROWS=lambda bits, deep: bits + deep)
    assert "constexpr int ROWS = 17;" in module.prelude((16, 1))


def test_a_float_is_passed_exactly():
    module = kernel.Module("any.cu", (8,), SHARE=0.1)
    assert "constexpr double SHARE = 0x1.999999999999ap-4;" in module.prelude((8,))


@pytest.mark.parametrize("value", ["1", None, math.nan, math.inf, 2**31])
def test_only_numbers_that_fit_enter_the_source(value):
    module = kernel.Module("any.cu", (8,), COUNT=lambda bits: value)
    with pytest.raises(ValueError, match="COUNT must be a 32-bit integer or a finite float"):
        module.prelude((8,))


def test_the_thinning_kernel_has_the_tables_of_the_rules():
    declaration = re.search(r"constexpr u64 TABLES[^;]*", loader.source("skeletons/plane.cu"))[0]
    words = [int(word, 16) for word in re.findall(r"0x\w+", declaration)]
    goes = np.concatenate([tables(rule) for rule in plane.RULES])
    assert words == np.packbits(goes, bitorder="little").view("<u8").tolist()
