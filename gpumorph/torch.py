"""Importing this registers gpumorph's custom operators, as loading an exported program needs."""

from gpumorph.libraries.torch import operator as _operator  # noqa: F401
