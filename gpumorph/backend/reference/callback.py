"""A step that Python computes."""

import numpy as np

from gpumorph.planning.callback import Callback


def run(step: Callback, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    return step.function(*operands)
