"""Importing this registers gpumorph's custom operators, as loading an exported program needs."""

from gpumorph.calls.adapters import torch_operator as _torch_operator  # noqa: F401
