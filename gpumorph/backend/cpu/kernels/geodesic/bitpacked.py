"""The kernels of `gpumorph.backend.cpu.geodesic.bitpacked`, which describes their arguments.

For every 64 pixels, `words` has one word of each of three kinds. MASK has the pixels of the mask.
OPEN has those that are not reached yet. PENDING has those that are reached, but have not been
passed on to their neighbours.

Packing and unpacking are linear in the words. The flood serves a word only when the word has gained
a pixel, so it is linear in the pixels at worst.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import above, blend
from gpumorph.backend.cpu.kernels.constants import KINDS, MASK, OPEN, PENDING
from gpumorph.backend.cpu.kernels.geodesic.constants import RIM_X, RIM_Y, RIM_Z
from gpumorph.backend.cpu.kernels.lanes import claim, load, load_first, splat, store, store_first
from gpumorph.backend.cpu.kernels.padded import row_place

_WORK_PER_CALL = 2**23  # words times shifts, after which `flood` returns so that Ctrl-C is noticed
_ALL_BITS = -1


@jit.helper
def _packed(image: np.ndarray, at: int, count: int, invert: int) -> int:
    """Return a bit for each of `count` pixels, from 1 to 64. Any byte but 0 is true."""
    jit.inline()
    pixels = load(image, at) if at + 64 <= len(image) else load_first(image, at, count)
    zero = splat(image, 0)
    nonzero = above(pixels, zero) | above(zero, pixels)
    wanted = ~(-2 << (count - 1))
    return (nonzero ^ invert) & wanted


@jit.helper
def _start(words: np.ndarray, word: int, seeds: int, inside: int) -> None:
    """Write the three words for 64 pixels. `word` is the index of the first of the three."""
    jit.inline()
    at = np.uint64(word)
    words[at + np.uint64(OPEN)] = inside & ~seeds
    words[at + np.uint64(PENDING)] = inside & seeds
    words[at + np.uint64(MASK)] = inside


@jit.helper
def _unpack(
    words: np.ndarray, word: int, invert: int, target: np.ndarray, at: int, count: int
) -> None:
    """Write `count` pixels of the result: those of the mask that are no longer open."""
    jit.inline()
    reached = words[word + MASK] ^ words[word + OPEN] ^ invert
    pixels = blend(reached, splat(target, 1), splat(target, 0))
    if count == 64:
        store(target, at, pixels)
    else:
        store_first(target, at, pixels, count)


@jit.helper
def _bits_from(bit: int) -> int:
    """Return a word whose bits from this one on are set. The bit may lie beyond either end."""
    jit.inline()
    return _ALL_BITS << max(bit, 0) if bit < 64 else 0


def convert(
    marker: np.ndarray,
    mask: np.ndarray,
    target: np.ndarray,
    words: np.ndarray,
    axes: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Pack the mask and its seeds into `words` or, if `target` is not empty, unpack the result.

    The seeds are the marker or, if the job has a `rim`, the faces of the image. An item is a batch
    of rows.
    """
    jit.compact()
    job = jobs[0]
    last = len(axes) - 1
    invert = job.invert
    unpacking = len(target) > 0
    length = axes[last].length
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            word = KINDS * (job.origin + row_place(axes, row) // 64)

            # Count the seeds of the rim at each end of the row. A row on a face is all seeds.
            rim_width = job.channels * ((job.rim >> last) & 1)
            rest = row
            outer_axes = last if job.rim and not unpacking else 0
            for axis in range(outer_axes - 1, -1, -1):
                rest, index = divmod(rest, axes[axis].length)
                if (job.rim >> axis) & 1 and not 0 < index < axes[axis].length - 1:
                    rim_width = length

            if row == 0 and not unpacking:  # Clear the margin before the image.
                words[:word] = 0

            for x in range(0, length, 64):
                at = row * length + x
                count = min(length - x, 64)
                if unpacking:
                    _unpack(words, word, invert, target, at, count)
                elif job.rim:
                    seeds = ~_bits_from(rim_width - x) | _bits_from(length - rim_width - x)
                    _start(words, word, seeds, _packed(mask, at, count, invert))
                else:
                    seeds = _packed(marker, at, count, invert)
                    _start(words, word, seeds, _packed(mask, at, count, invert))
                word += KINDS

            if not unpacking:  # Clear the margin after the row.
                next_row = KINDS * (job.origin + row_place(axes, row + 1) // 64)
                margin_end = next_row if row + 1 < job.rows else len(words)
                words[word:margin_end] = 0


@jit.helper
def _flow_along(reached: np.uint64, is_open: np.uint64, upward: int, downward: int) -> np.uint64:
    """Let the reached pixels of a word flow both ways along its row, through the open pixels.

    Each round of a loop doubles the distance. `passable` has the pixels at the end of an open path
    of that length.
    """
    jit.inline()
    if upward == 1:  # An addition's carry runs through the open pixels above each reached one.
        reached |= (((is_open | reached) + reached) ^ is_open) & is_open
    elif upward:
        passable = is_open
        distance = np.uint64(upward)
        while distance < 64:
            reached |= (reached << distance) & passable
            passable &= passable << distance
            distance += distance

    # The loop for the other way is worth entering only if its first step gains a pixel.
    if downward and (reached >> np.uint64(downward)) & is_open & ~reached:
        passable = is_open
        distance = np.uint64(downward)
        while distance < 64:
            reached |= (reached >> distance) & passable
            passable &= passable >> distance
            distance += distance
    return reached


def flood(
    words: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    queue: np.ndarray,
    head: int,
    tail: int,
    upward: int,
    downward: int,
    begin: int,
    end: int,
) -> tuple[int, int]:
    """Serve the ring buffer `queue` for a while, and return its new head and tail.

    A word is in the queue exactly while it has pending pixels, so no word is there twice. `upward`
    and `downward` are the steps by which pixels flow along a row, or 0. Only the words from `begin`
    to `end` are changed.
    """
    for _ in range(_WORK_PER_CALL // (len(shifts) + 1) + 1):
        if head == tail:
            break
        word = queue[head]
        head = head + 1 if head + 1 < len(queue) else 0

        reached = words[KINDS * word + PENDING]
        is_open = words[KINDS * word + OPEN]
        reached = _flow_along(reached, is_open, upward, downward)
        words[KINDS * word + PENDING] = 0
        words[KINDS * word + OPEN] = is_open & ~reached

        # Pass the reached pixels on to each word that holds neighbours of theirs.
        for move in moves:
            other = word + move.offset
            is_open = words[np.uint64(KINDS * other + OPEN)]
            if not is_open:
                continue

            gained = np.uint64(0)
            for number in range(move.first, move.end):
                shift = shifts[np.uint64(number)]
                gained |= (
                    reached << np.uint64(shift) if shift >= 0 else reached >> np.uint64(-shift)
                )
            gained &= is_open

            if gained and begin <= other < end:
                if not words[KINDS * other + PENDING]:
                    queue[tail] = other
                    tail = tail + 1 if tail + 1 < len(queue) else 0
                words[KINDS * other + PENDING] |= gained
                words[KINDS * other + OPEN] = is_open ^ gained
    return head, tail


_flood = jit.helper(flood)  # the kernel again, in a form that `whole` can call


def whole(
    marker: np.ndarray,
    mask: np.ndarray,
    target: np.ndarray,
    shape: tuple[int, int, int],
    jobs: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Pack, flood and unpack a small image in one call. `scratch` holds the words and the queue.

    Each row is followed by at least one spare bit, and each plane by a spare row.
    """
    jit.compact()
    job = jobs[0]
    planes, height, width = shape
    size = len(scratch) // (KINDS + 1)
    words = scratch[: KINDS * size]
    queue = scratch[KINDS * size :]
    invert = job.invert
    rim = job.rim

    # The margin before the image is a word and a row, and in a volume also a plane.
    pitch = width // 64 + 1
    margin_planes = int(planes > 1)
    origin = margin_planes * (height + 1) * pitch + pitch + 1

    tail = 0
    for word in range(KINDS * size):
        words[np.uint64(word)] = 0

    # The first round packs and floods, and the second unpacks.
    for unpacking in range(2):
        for z in range(planes):
            for y in range(height):
                word = origin + (z * (height + 1) + y) * pitch
                start = (z * height + y) * width
                is_on_a_face = (rim & RIM_Y and not 0 < y < height - 1) or (
                    rim & RIM_Z and not 0 < z < planes - 1
                )
                for x in range(0, width, 64):
                    at = start + x
                    count = min(width - x, 64)
                    if unpacking:  # A vector may overhang its row, since later rows overwrite that.
                        count = 64 if at + 64 <= len(target) else count
                        _unpack(words, KINDS * word, invert, target, at, count)
                    else:
                        inside = _packed(mask, at, count, invert)
                        seeds = _ALL_BITS
                        if not rim:
                            seeds = _packed(marker, at, count, invert)
                        elif not is_on_a_face:
                            first_pixel = int(x == 0)
                            last_pixel = int(x + count == width) << (count - 1)
                            seeds = first_pixel | last_pixel if rim & RIM_X else 0
                        _start(words, KINDS * word, seeds, inside)

                        # The word is always written, but stays queued only if it has a seed.
                        queue[np.uint64(tail)] = word
                        tail += int((seeds & inside) != 0)
                    word += 1

        head = 0
        while head != tail and not unpacking:
            head, tail = _flood(
                words.view(np.uint64),
                moves,
                shifts,
                queue,
                head,
                tail,
                job.upward,
                job.downward,
                0,
                size,
            )
