"""A differential fuzzer: random calls on one backend against the definition or the reference.

Usage: python -m tests.support.fuzz BACKEND FIRST_SEED COUNT
For "cuda" without a GPU, put tests/cudasim on PYTHONPATH.
"""

import contextlib
import ctypes
import faulthandler
import functools
import mmap
import sys
from unittest import mock

import numpy as np

import gpumorph as gm
from gpumorph.planning.measure.step import properties_in
from tests.support import definition, samples
from tests.support.measures import assert_alike

FLAT = ["erode", "dilate", "opening", "closing", "white_tophat", "black_tophat", "gradient"]
PAIRED = ["geodesic_dilate", "geodesic_erode", "reconstruct", "infimum", "supremum"]
CONNECTED = ["fill_holes", "clear_border", "regional_maxima", "regional_minima", "h_maxima"]
CONNECTED += ["h_minima", "opening_by_reconstruction", "closing_by_reconstruction"]
CONNECTED += ["extended_maxima", "extended_minima"]
ISOTROPIC = [f"isotropic_{name}" for name in FLAT[:4]]
OPERATORS = FLAT * 2 + FLAT[:2] * 6 + PAIRED + CONNECTED + ISOTROPIC + ["distance_transform"] * 4
OBJECTS = ["label", "remove_small_objects", "remove_small_holes", "keep_largest"]
LABELS = ["fill_label_holes", "clear_border_labels", "label_boundaries", "erode_labels"]
LABELS += ["expand_labels", "label_distances", "map_labels"]
SEGMENTING = ["watershed", "watershed", "area_opening", "area_closing", "thin", "skeletonize"]
OPERATORS += ["hit_or_miss", "negate", *(OBJECTS + LABELS + SEGMENTING + ["measure_labels"]) * 2]
OPERATORS += ["quantile_filter"] * 6 + ["rolling_ball", "local_thickness", "signed_distance"] * 2
METHODS = ["direct", "van_herk", "chords", "extrema", "bitpacked", "intervals", "frontier"]
METHODS += ["fft", "overlap_add", "overlap_save", "distance"]
# With these, small images are cut into strips, tiles and bands, and shared among threads.
_MINIATURE_CPU = {
    "backend.cpu.threads._WORK_PER_THREAD": 16,
    "backend.cpu.threads._WORK_PER_CALL": 1024,
    "backend.cpu.filters.van_herk._MAX_STRIP": 64,
    "backend.cpu.filters.van_herk._MAX_FUSED": 256,
    "backend.cpu.filters.van_herk._GROUP": 256,
    "backend.cpu.filters.van_herk._BATCH": 128,
    "backend.cpu.distance.transform._COLUMNS": 16,
    "backend.cpu.distance.transform._BATCH": 8,
    "backend.cpu.filters.stencil._BAND_BYTES": 100,
    "backend.cpu.filters.extrema._PIECE": 8,
    "backend.cpu.filters.bounded._LEAST_CELLS": 2,
    "backend.cpu.distance.thickness._PIECE": 16,
    "backend.cpu.ranks.sliding._MOST_UPDATES": 2000,
    "backend.cpu.ranks.square._BAND_BYTES": 100,
    "backend.cpu.ranks.histogram._LEAST_TILE": 4,
    "backend.cpu.gather._LEAST_ROW_BYTES": 2,
    "backend.cpu.gather._BLOCK": 50,
    "backend.cpu.padded._BATCH_BYTES": 64,
    "backend.cpu.geodesic.bitpacked._BATCH_BYTES": 64,
    "backend.cpu.geodesic.queue._WORK_PER_CALL": 64,
    "backend.cpu.geodesic.sequential._SWEPT_AT_ONCE": 64,
    "backend.cpu.transpose._TILE_BYTES": 256,
    "backend.cpu.objects.select._LINKED_AT_ONCE": 512,
    "backend.cpu.objects.select._FRESH_PAGES": 0,
    "backend.cpu.objects.wrapping._JOINED_AT_ONCE": 512,
    "backend.cpu.objects.bridges._LEAST_PIXELS": 0,
    "backend.cpu.objects.bridges._SAMPLED_ROWS": 2,
    "backend.cpu.labels.expand._LINES": 16,
    "backend.cpu.labels.distances._COLUMNS": 5,
    "backend.cpu.measure.table._MOST_RUNS": 50,
    "backend.cpu.objects.area._AT_ONCE": 256,
    "backend.cpu.objects.area._GROUP": 16,
    "backend.cpu.objects.area._PIECE": 64,
    "backend.cpu.skeletons.plane._HALO": 2,
    "planning.slabs._SHORT_ROW": 5,
    "backend.cpu.skeletons.plane._AT_ONCE": 1,
    "backend.cpu.watershed.flood._AT_ONCE": 16,
    "backend.cpu.watershed.flood._LEAST_REACHES": 4,
    "backend.cpu.watershed.flood._FLAGS_FOR_A_VISIT": 2,
    "backend.cpu.watershed.sparse._SPARSE": 1.25,
    "planning.small.MAX_CROP_PIXELS": 0,
    "planning.small._MAX_PIXELS": 0,
    "planning.slabs._MIN_ROWS": 2,
    "planning.slabs._MIN_STRIPS": 3,
    "planning.slabs._MIN_GAIN": 1,
    "planning.slabs._SLAB_BYTES": 64,
    "planning.slabs._HALOS_IN_SLAB": 1,
    "backend.cpu.filters.tile_sizes._CPU_TABLE_BYTES": 512,
    "backend.cpu.filters.tile_sizes._MAX_CPU_TABLE_BYTES": 1024,
    "planning.filters.convolution.BATCH_ELEMENTS": 512,
}
# With these, small host images travel to the device in several slabs, and each in several pieces.
_MINIATURE_CUDA = {
    "backend.cuda.cutting.SLAB_PIXELS": 200,
    "backend.cuda.cutting._HALOS_IN_A_GOOD_SLAB": 1,
    "backend.cuda.hosted.SMALL_BYTES": 0,
    "backend.cuda.link.PIECE_BYTES": 256,
}
MINIATURE = {"cpu": _MINIATURE_CPU, "cuda": _MINIATURE_CUDA}
_ROOM = 2**20


def _guarded(size):
    """Return at least `size` bytes that lie between two pages which no access survives."""
    memory = np.frombuffer(mmap.mmap(-1, size + -size % mmap.PAGESIZE + 2 * mmap.PAGESIZE), "u1")
    if sys.platform != "win32":
        for page in (memory[: mmap.PAGESIZE], memory[-mmap.PAGESIZE :]):
            assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(page.ctypes.data), page.size, 0) == 0
    return memory[mmap.PAGESIZE : -mmap.PAGESIZE]


@functools.cache
def _guarded_memory(_slot):
    return _guarded(_ROOM)


def _guarded_scratch(count, dtype):
    """Return a kernel's scratch array, full of junk, that ends at a guard page."""
    size = count * np.dtype(dtype).itemsize
    memory = _guarded(size)
    memory.fill(0xA5)
    return memory[len(memory) - size :].view(dtype)


class Case:
    def __init__(self, seed, backend):
        self.rng, self.backend = np.random.default_rng(seed), backend
        self.name = self.pick(*OPERATORS)
        rank = self.pick(1, 2, 2, 2, 3, 3, self.number(4, 8))
        thinned = {"thin": 2, "skeletonize": self.pick(2, 3)}.get(self.name)
        rank = thinned + self.pick(0, 0, 1) if thinned else rank
        shape = [self.number(1, max(int(500 ** (1 / rank)), 2)) for _ in range(rank)]
        if rank < 4:  # One long axis crosses vectors, words and tiles.
            shape[self.number(0, rank - 1)] = self.pick(self.number(1, 9), self.number(1, 300))
        self.shape, self.dtype = tuple(shape), self.pick(*samples.DTYPES, *[np.dtype(bool)] * 4)
        if self.name in LABELS and self.dtype.kind == "f":
            self.dtype = np.dtype(f"u{self.dtype.itemsize}")
        spanned = self.rng.permutation(rank)[
            : thinned or self.pick(rank, self.number(1, rank))
        ].tolist()
        self.rank, self.options = len(spanned), {"axes": tuple(spanned)}
        self.images = [self.image() for _ in range(1 + (self.name in PAIRED))]
        self.arguments, self.methods = [], ["auto"]
        self.choose_arguments()

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def number(self, low, high):
        return int(self.rng.integers(low, high, endpoint=True))

    def image(self):
        seed = self.number(0, 2**30)
        if self.name in OBJECTS + LABELS or (self.name in SEGMENTING and self.pick(0, 1)):
            options = {"density": self.pick(0.05, 0.6, 1), "grain": self.pick(1, 3, 40)}
            return samples.labels(self.shape, self.dtype, seed, self.number(1, 4), **options)
        if self.pick(0, 0, 1):
            return samples.terrain(self.shape, self.dtype, seed)
        options = {"nan": self.pick(0, 0.01, 0.3), "density": self.pick(0.02, 0.5, 0.98)}
        return samples.image(self.shape, self.dtype, seed, **options)

    def footprint(self, heights=False, small=False):
        rank, most = self.rank, max(int((12 if small else 45) ** (1 / self.rank)), 2)
        sizes = [self.number(1, most) for _ in range(rank)]
        kind = self.pick("box", "random", "random", "ball", "lines") if rank < 4 else "random"
        if rank == 2 and self.pick(0, 0, 1):  # These have kernels of their own.
            return gm.neighborhood(2, self.pick(1, 2))
        if kind == "ball":
            return gm.ellipsoid(*[self.number(0, 2 * most) / 4] * rank)
        if kind == "lines":
            steps = [
                [self.number(-2, 2) for _ in range(rank - 1)] + [self.pick(1, -3)] for _ in "ab"
            ]
            return gm.periodic_line(self.number(1, 18 - 15 * small), steps[0]) + gm.periodic_line(
                2, steps[1]
            )
        tall = self.pick(None, None, None, 5, 70_000 if self.dtype.kind != "f" else 900)
        density = 1 if kind == "box" else self.pick(0.2, 0.8) if rank < 4 else 0.1
        tall = tall if heights and self.dtype.kind != "b" else None
        return samples.footprint(sizes, self.number(0, 7), density, tall)

    def choose_arguments(self):
        name, options = self.name, self.options
        border = {"mode": self.pick(*samples.MODES), "cval": self.pick(0, 1)}
        sampling = self.pick(None, None, [self.pick(0.5, 1, 2) for _ in range(self.rank)])
        if name in FLAT:
            self.arguments, self.methods = [self.footprint(heights=True)], METHODS
            options |= border | {"nan_policy": self.pick("propagate", "omit")}
            options["iterations"] = self.pick(1, 1, 1, 0, 2, 3)
        elif name == "quantile_filter":
            large = samples.footprint([self.number(1, int(200 ** (1 / self.rank)))] * self.rank)
            self.arguments = [
                self.pick(0.5, 0.5, 1, self.rng.random()),
                self.pick(self.footprint(), large),
            ]
            self.methods = []
            options |= border | {"nan_policy": self.pick("propagate", "omit")}
        elif name == "rolling_ball":
            radii = [
                self.number(0, (40, 20, 6, 2)[min(self.rank, 4) - 1]) / 2 for _ in options["axes"]
            ]
            self.arguments, self.methods = [radii], []
            options |= {
                "height": self.pick(0, 3, 1e3),
                "nan_policy": self.pick("propagate", "omit"),
            }
        elif name == "local_thickness":
            self.methods = []
            options |= {"sampling": sampling, "dtype": self.pick("f2", "f4", "f8")}
        elif name == "hit_or_miss":
            template = self.rng.integers(-1, 2, [self.number(1, 2 + (self.rank < 4))] * self.rank)
            template.flat[0] = 1
            self.arguments, self.methods = [template], METHODS
            options |= border
        elif name in ISOTROPIC:
            self.arguments = [self.number(0, 12 if self.rank < 3 else 3) / 3]
            self.methods, options["sampling"] = (
                ["distance", "bitpacked"],
                sampling if self.rank < 4 else None,
            )
        elif name == "distance_transform":
            self.methods = []
            options |= {"sampling": sampling, "dtype": self.pick("f2", "f4", "f4", "f8")}
            options["metric"] = self.pick("euclidean", "euclidean", "cityblock", "chessboard")
            options["return_indices"] = sampling is None and self.pick(False, True)
            if not options["return_indices"]:
                options["max_distance"] = self.pick(None, self.number(0, 20) / 3)
        elif name == "signed_distance":
            self.methods = []
            options |= {"sampling": sampling, "dtype": self.pick("f2", "f4", "f8")}
            options["max_distance"] = self.pick(None, self.number(0, 20) / 3)
        elif name in OBJECTS + LABELS:
            self.methods = []
            self.choose_for_labels(sampling if self.rank < 4 else None)
        elif name == "measure_labels":
            self.choose_for_measuring()
        elif name in SEGMENTING:
            self.methods = []
            self.choose_for_segmenting()
        elif name in ("infimum", "supremum", "negate"):
            self.methods, self.options = [], {}
        else:
            steps = self.number(1, self.rank if self.rank < 5 else 1)
            options["connectivity"] = self.pick(steps, steps, self.footprint(small=True))
            self.methods = ["queue", "sequential", "hybrid"]
            if name.startswith("geodesic"):
                self.methods, options["iterations"] = METHODS, self.pick(1, 2, 5, 40)
            elif name == "reconstruct":
                options["by"] = self.pick("dilation", "erosion")
            elif name == "fill_holes":
                options["nan_policy"] = self.pick("propagate", "omit")
            elif name.startswith(("h_", "extended_")):
                self.arguments = [self.pick(0.5, 3, 100, 1e5)]
            elif name.endswith("reconstruction"):
                self.arguments = [self.footprint()]

    def symmetric(self):
        cells = np.asarray(self.footprint(small=True))
        cells = np.pad(cells, [(0, 1 - length % 2) for length in cells.shape])
        steps = self.number(1, self.rank if self.rank < 5 else 1)
        return self.pick(steps, steps, cells | np.flip(cells) if self.rank < 5 else 1)

    def choose_for_labels(self, sampling):
        name, options = self.name, self.options
        if name == "erode_labels":
            self.arguments = [self.pick(self.footprint(), gm.neighborhood(self.rank, 1))]
            options |= {"mode": self.pick(*samples.MODES), "iterations": self.pick(1, 1, 1, 0, 2)}
        elif name == "expand_labels":
            self.arguments = [self.pick(self.number(0, 12) / 3, 200) if self.rank < 4 else 1]
            options["sampling"] = sampling and [
                step * self.pick(1, 0.7, np.pi) for step in sampling
            ]
        elif name == "map_labels":
            present = np.unique(self.images[0])
            old = self.rng.permutation(present)[: self.number(0, len(present))]
            new = samples.image(old.shape, self.pick(*samples.DTYPES), self.number(0, 99))
            can_keep = new.dtype.kind != "f" and np.can_cast(old.dtype, new.dtype)
            self.arguments = [old, new]
            self.options = {"default": self.pick(1, None if can_keep else 0)}
        elif name == "label_distances":
            options |= {"sampling": sampling, "dtype": self.pick("f2", "f4", "f8")}
        else:
            options["connectivity"] = self.symmetric()
        if name in ("label", "remove_small_objects", "keep_largest"):
            count = self.pick(0, self.number(1, self.rank))
            options["wrap_axes"] = self.rng.permutation(options["axes"])[:count].tolist()
        if name == "label":
            options |= {
                "dtype": self.pick(None, "u2", "i8"),
                "return_count": self.pick(False, True),
            }
        elif name in OBJECTS:
            self.arguments = [self.pick(0, 1, 2, 5, 50)]
        elif name == "label_boundaries":
            options["kind"] = self.pick("full", "inner", "outer" if self.rank < 5 else "full")
            options["border"] = self.pick(False, True)

    def choose_for_segmenting(self):
        name, options, seed = self.name, self.options, self.number(0, 2**30)
        if name == "thin":
            options["iterations"] = self.pick(None, None, 1, 3)
        elif name != "skeletonize":
            options["connectivity"] = self.symmetric()
        if name.startswith("area"):
            self.arguments = [self.pick(1, 2, 5, 50, 10**4)]
        elif name == "watershed":
            dtype, some = self.pick("?", "u1", "i2", "u4", "i8"), self.pick(0.01, 0.2)
            markers = samples.labels(self.shape, dtype, seed, 5, 1, 1)
            markers *= samples.image(self.shape, bool, seed + 1, density=some)
            self.images += [markers] * self.pick(1, 1, 0)
            mask = samples.image(self.shape, bool, seed + 2, density=0.8)
            options |= {"mask": self.pick(None, mask), "lines": self.pick(False, True)}

    def choose_for_measuring(self):
        seed = self.number(0, 2**30)
        dtype, channels = self.pick("?", "u1", "i2", "u4", "i8", "u8"), self.pick((), (), (3,))
        image = samples.image((*self.shape, *channels)[:8], self.dtype, seed, nan=0.01)
        if self.dtype.kind == "f" or self.dtype.itemsize == 8:  # Huge terms could cancel.
            image = np.where((image < 0) | (image > 1e4), 5, image).astype(self.dtype)
        self.images = [samples.labels(self.shape, dtype, seed, 9, grain=self.pick(1, 3, 40)), image]
        axes = self.pick(None, self.options["axes"])
        rank = len(axes or self.shape)
        names = self.rng.permutation(properties_in(rank))
        self.options = {
            "properties": names[: self.number(1, len(names))].tolist(),
            "sampling": self.pick(None, [self.pick(0.5, 1, 3) for _ in range(rank)]),
            "axes": axes,
            "flat": self.pick(False, True),
        }

    def check_table(self):
        images = [self.laid_out(image, slot) for slot, image in enumerate(self.images)]
        found = gm.measure_labels(*images, backend=self.backend, **self.options)
        expected = gm.measure_labels(*self.images, backend="reference", **self.options)
        assert_alike(found, expected, 1e-7)

    def laid_out(self, array, slot):
        """Return a copy in some layout; half of them begin or end at a guard page."""
        layout = self.pick("start", "end", "end", "fortran", "strided", "swapped", "plain")
        if layout in ("start", "end") and array.nbytes <= _ROOM:
            memory = _guarded_memory(slot)
            part = memory[: array.nbytes] if layout == "start" else memory[_ROOM - array.nbytes :]
            copy = part.view(array.dtype).reshape(array.shape)
        elif layout == "strided":
            copy = np.empty((*array.shape, 2), array.dtype)[::-1, ..., 0]
        else:
            dtype = array.dtype.newbyteorder() if layout == "swapped" else array.dtype
            copy = np.empty(array.shape, dtype, "F" if layout == "fortran" else "C")
        copy[...] = array
        return copy

    def check(self):
        operator, options = getattr(gm, self.name), dict(self.options)
        if self.name in FLAT:
            expected = getattr(definition, self.name)(*self.images, *self.arguments, **options)
        else:
            expected = operator(*self.images, *self.arguments, backend="reference", **options)
        expected = expected if isinstance(expected, tuple) else (expected,)
        images = [self.laid_out(image, slot) for slot, image in enumerate(self.images)]
        arguments = self.arguments
        if self.name in FLAT and arguments[0].heights is not None and self.pick(0, 1):
            (footprint,) = arguments
            mask = np.asarray(footprint)
            arguments = [gm.Footprint(mask, footprint.origin)]
            with_junk = np.where(mask, footprint.heights, 99)
            options["heights"] = self.laid_out(with_junk, "heights")
        if self.pick(0, 1):
            options["out"] = self.laid_out(np.zeros_like(expected[0]), "out")
        methods = self.rng.permutation(self.methods).tolist()[: self.pick(0, 99, 99)]
        for method in [*methods, "auto"]:
            forced = {"method": method} if self.methods else {}
            try:
                result = operator(*images, *arguments, backend=self.backend, **options, **forced)
                break
            except ValueError as error:
                if "does not apply" not in str(error):
                    raise
        self.options["method"] = method
        for got, wanted in zip(
            result if isinstance(result, tuple) else (result,), expected, strict=True
        ):
            samples.assert_same(got.astype(got.dtype.newbyteorder("=")), wanted)
        for image, original in zip(images, self.images, strict=True):
            assert image.astype(original.dtype).tobytes() == original.tobytes()

    def __str__(self):
        return f"{self.name} of {self.dtype} {self.shape}, {self.arguments}, {self.options}"


def run(backend, seeds):
    """Return a line for each case that fails."""
    failures = []
    for seed in seeds:
        case = Case(seed, backend)
        try:
            with contextlib.ExitStack() as patches:
                for name, value in MINIATURE.get(backend, {}).items() if seed % 2 else ():
                    patches.enter_context(mock.patch(f"gpumorph.{name}", value))
                if backend == "cpu":
                    scratch = "gpumorph.backend.cpu.threads.new_scratch"
                    patches.enter_context(mock.patch(scratch, _guarded_scratch))
                case.check_table() if case.name == "measure_labels" else case.check()
        except Exception as error:
            failures.append(
                f"seed {seed}: {case}: {type(error).__name__} {str(error).strip()[:200]!r}"
            )
    return failures


if __name__ == "__main__":
    faulthandler.enable()
    first, count = map(int, sys.argv[2:])
    failed = 0
    for start in range(first, first + count, 1000):
        lines = run(sys.argv[1], range(start, min(start + 1000, first + count)))
        failed += len(lines)
        print(*lines, f"seeds from {start} done", sep="\n", flush=True)
    sys.exit(f"{failed} of {count} cases failed" if failed else print(f"all {count} cases agree"))
