"""The `Reading` struct of words.cuh: how a kernel turns pixels into keys."""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cuda.launcher import pack, struct
from gpumorph.planning.plan import Filter

READING = struct(*keys.FIELDS)


@functools.lru_cache(maxsize=256)
def reading_of(step: Filter) -> np.ndarray:
    raw = step.window.heights is not None and step.dtype.kind == "f"  # Heights come before keys.
    return pack(READING, **keys.fields(step, raw))


@functools.cache
def reading_by(codec: keys.Codec) -> np.ndarray:
    """Return the reading for a kernel that never looks beyond the border."""
    return pack(READING, **codec._asdict(), mode=keys.MODES["constant"], outside=0)
