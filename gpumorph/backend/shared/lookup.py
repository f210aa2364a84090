"""The hash table in which the tuned backends look labels up.

A key is a label modulo 2**64. Its first slot is ``(key - base) * multiplier >> shift``, in unsigned
arithmetic, or the table's last slot if that is less. A search goes on from there until it meets the
key or an empty slot. Labels that lie close together get a multiplier of 1, and so a slot each.
The gaps between them are then filled in, so that most labels need no search at all.
"""

import weakref
from typing import NamedTuple

import numpy as np

from gpumorph.backend.keys import bits_of
from gpumorph.planning.labels.mapping import MapLabels

FIELDS = (
    "base",
    "multiplier",
    "shift",
    "last_slot",  # which is empty
    "empty",  # the key in an empty slot, which is none of the step's labels
    "width",  # the bytes in a label
    "significant",  # the bits that make a key of a label, once its sign has been extended
    "has_default",
    "fallback",  # the bits of the default
    "is_float",  # whether the result is of floats
    "lowest_kept",  # Without a default, an unlisted label may be from this key
    "kept_span",  # to so much above it.
)

_GOLDEN_RATIO = 0x9E3779B97F4A7C15  # of 2**64. Its multiples spread any regular keys evenly.
# Labels get a slot each if that takes at most so many slots for each label, or so many in all.
_SLOTS_FOR_A_LABEL = 8
_FEW_SLOTS = 2**10


class Lookup(NamedTuple):
    keys: np.ndarray  # for each slot
    values: np.ndarray  # for each slot, in the step's dtype
    fields: dict[str, int]  # the values of `FIELDS`, as signed numbers of 64 bits
    direct_slots: int  # So many keys from the base on are each in their first slot.


# A table lives only as long as its step, since both may be large.
_tables: weakref.WeakKeyDictionary[MapLabels, Lookup] = weakref.WeakKeyDictionary()


def table_for(step: MapLabels) -> Lookup:
    if step not in _tables:
        _tables[step] = _table(step)
    return _tables[step]


def _lie_close(first: int, last: int, count: int) -> bool:
    """Tell whether so many labels in this range may have a slot for each number of the range."""
    return last - first < max(_SLOTS_FOR_A_LABEL * count, _FEW_SLOTS)


def _without_gaps(step: MapLabels) -> tuple[np.ndarray, np.ndarray]:
    """Return the step's `old` and `new`, with the labels between them if those are few."""
    if not len(step.old):
        return step.old, step.new
    first = int(step.old[0])
    last = int(step.old[-1])
    if first > 0 and _lie_close(0, last, len(step.old)):
        first = 0  # The background is seldom listed, though it is the commonest label.
    low, high = step.keepable
    gaps_have_values = step.default is not None or low <= first <= last <= high
    if not (gaps_have_values and _lie_close(first, last, len(step.old))):
        return step.old, step.new

    old = np.arange(first, last + 1, dtype=step.old.dtype)
    if step.default is None:
        new = old.astype(step.dtype)
    else:
        new = np.full(len(old), step.default, step.dtype)
    new[np.searchsorted(old, step.old)] = step.new
    return old, new


def _table(step: MapLabels) -> Lookup:
    old, new = _without_gaps(step)
    keys = old.astype(np.uint64)
    base = int(old[0]) if len(old) else 0
    last = int(old[-1]) if len(old) else 0
    if _lie_close(base, last, len(old)):
        multiplier = 1
        shift = 0
    else:
        multiplier = _GOLDEN_RATIO
        shift = 64 - (2 * len(old)).bit_length()  # At most half of the slots are used.

    # In the order of their first slots, each key takes that slot or the one after the last key's.
    hashes = (keys - np.uint64(base % 2**64)) * np.uint64(multiplier)
    first_slots = (hashes >> np.uint64(shift)).astype(np.int64)
    order = np.argsort(first_slots)
    counts = np.arange(len(old))
    slots = np.maximum.accumulate(first_slots[order] - counts) + counts
    size = int(slots.max(initial=0)) + 2

    empty = _unused(keys)
    table_keys = np.full(size, empty, np.uint64)
    table_keys[slots] = keys[order]
    values = np.zeros(size, step.dtype)
    values[slots] = new[order]

    low, high = step.keepable
    fields = {
        "base": base,
        "multiplier": multiplier,
        "shift": shift,
        "last_slot": size - 1,
        "empty": empty,
        "width": old.itemsize,
        "significant": int(np.iinfo(old.dtype).max) if old.dtype.kind == "u" else -1,
        "has_default": step.default is not None,
        "fallback": bits_of(0 if step.default is None else step.default, step.dtype),
        "is_float": step.dtype.kind == "f",
        "lowest_kept": low,
        "kept_span": high - low,
    }
    signed = {name: (value + 2**63) % 2**64 - 2**63 for name, value in fields.items()}
    direct_slots = len(old) if last - base + 1 == len(old) else 0
    return Lookup(table_keys.view(np.int64), values, signed, direct_slots)


def _unused(keys: np.ndarray) -> int:
    """Return a number that is none of the keys. Of the first n + 1 numbers, n keys leave one."""
    is_used = np.zeros(len(keys) + 1, bool)
    is_used[keys[keys <= len(keys)]] = True
    return int(is_used.argmin())
