"""Random arguments for the drop-ins and their originals."""

import importlib
import inspect

import numpy as np
import scipy.ndimage

from gpumorph import ndimage
from gpumorph.acceleration import catalogue
from tests.support import samples

MODES = ["reflect", "constant", "nearest", "mirror", "wrap"]


def for_scipy(name, rng):
    """Return arguments on which SciPy is sound: no overflow, and windows within the image."""

    def pick(*options):
        return options[rng.integers(len(options))]

    def cells(density=0.7):
        mask = rng.random(sizes) < density
        mask.flat[rng.integers(mask.size)] = True
        return mask

    accepted = inspect.signature(getattr(scipy.ndimage, name)).parameters
    shape = tuple(rng.integers(5, 10, rng.integers(1, 4)).tolist())
    axes = tuple(rng.permutation(len(shape))[: rng.integers(1, len(shape) + 1)].tolist())
    axes = pick(None, tuple(sorted(axes)), axes) if "axes" in accepted else None
    count = 1 if "axis" in accepted else len(axes or shape)
    sizes = tuple(rng.integers(pick(1, 3), 5, count).tolist())
    if name.startswith("binary") and axes and list(axes) != sorted(axes):
        sizes = sizes[:1] * count  # SciPy would put the origin outside, and might crash.
    shifts = [pick(-1, 0, 1) if min(sizes) > 2 else 0 for _ in sizes]
    dtype = pick("u1", "i2", "i4", "f4", "f8")
    call = {"axes": axes, "origin": pick(0, shifts), "origin1": pick(0, shifts)}
    if name.startswith("distance"):
        image = (rng.random(shape) < 0.8) & (np.arange(shape[-1]) > 0)
        call["sampling"] = pick(None, 2, rng.integers(1, 4, len(shape)).tolist())
        near = scipy.ndimage.generate_binary_structure(len(shape), 2)
        call["metric"] = pick("taxicab", "chessboard", near if "cdt" in name else "Euclidean")
    elif name == "label":
        image = rng.integers(0, 3, shape).astype(pick(bool, dtype))
        near = rng.random((3,) * len(shape)) < 0.3
        call["structure"] = pick(None, near | np.flip(near))
        call["output"] = pick(None, np.dtype("u2"), np.empty(shape, pick("i8", "f4")))
    elif name.startswith("binary"):
        image = (rng.random(shape) < pick(0.1, 0.5, 0.9)).astype(pick(bool, dtype))
        structure = pick(None, cells(), np.ones(sizes, int))
        call |= {
            "structure": structure,
            "structure1": structure,
            "structure2": pick(None, cells(0.1)),
        }
        call |= {"mask": pick(None, rng.random(shape) < 0.7), "border_value": pick(0, 1)}
        call["iterations"] = pick(1, 2, 3, 0, -1)
        if structure is not None and (call["iterations"] < 1 or "iterations" not in accepted):
            call["origin"] = 0  # With its origin in the structure, the result must settle.
            structure[tuple(size // 2 for size in sizes)] = 1
        # SciPy's shortcut can write out of bounds.
        call |= {"brute_force": True, "output": pick(None, np.empty(shape, pick(bool, "f4")))}
    else:
        image = rng.integers(20, 60, shape).astype(dtype)
        call |= {"rank": pick(0, -1, int(rng.integers(-9, 9))), "percentile": rng.uniform(-99, 99)}
        call |= {"mode": pick(*MODES), "cval": pick(30, 45.0), "axis": pick(-1, 0)}
        call["output"] = pick(None, np.dtype(dtype), np.empty(shape, dtype), np.empty(shape, "f8"))
        kind = "size" if "axis" in accepted else pick("size", "footprint", "structure")
        if "axis" in accepted:
            call |= {"size": sizes[0], "origin": shifts[0]}
        elif kind == "size":
            call |= {"size": pick(sizes, max(sizes)), "mode": pick(call["mode"], MODES[:count])}
        else:
            # In a signal, SciPy's rank filters overlook the gaps of a footprint.
            is_ranked = name.startswith(("median", "rank", "percentile"))
            call["footprint"] = cells(1 if is_ranked and len(shape) == 1 else 0.7)
            call["structure"] = rng.integers(-5, 6, sizes) if kind == "structure" else None
    return {"input": image, **{key: value for key, value in call.items() if key in accepted}}


def for_skimage(name, accepted, rng):
    """Return arguments, short of the differences that docs/differences.md lists."""

    def pick(*options):
        return options[rng.integers(len(options))]

    def cells(sizes, symmetric=False):
        mask = rng.random(sizes) < 0.6
        mask.flat[rng.integers(mask.size)] = True
        return (mask | np.flip(mask) if symmetric else mask).astype(pick(bool, "u1"))

    rank = 2 if name.startswith(("thin", "skeletonize", "convex", "medial")) else pick(1, 2, 2, 3)
    rank = max(rank, 2) if name.startswith(("area", "diameter")) else rank
    shape, dtype = tuple(rng.integers(5, 10, rank).tolist()), pick("u1", "i2", "u2", "f4", "f8")
    grey = (rng.integers(0, 6, shape) * pick(1, 7) * (0.3 if "f" in dtype else 1)).astype(dtype)
    mask = rng.random(shape) < pick(0.3, 0.6, 0.9)
    mask.flat[:2] = True, False
    labels = samples.labels(shape, pick("u1", "i4"), rng.integers(99), grain=2) % 7
    sizes, near = rng.integers(1, 5, rank), cells((3,) * rank, symmetric=True)
    near[(1,) * rank] = True
    image, given = grey, {"connectivity": int(rng.integers(1, rank + 1))}
    if "isotropic" in name:
        image = pick(mask, mask * labels | mask)
        given |= {"radius": pick(0, 1, 1.5), "spacing": pick(None, 2, sizes.tolist())}
        image[..., :2] = 0
        image[..., 2:] |= name.endswith("opening")
        image[..., :4] &= not name.endswith("closing")
    elif "mode" in accepted and "footprint" in accepted and name != "median":
        small = cells((3,) * rank, pick(False, True))
        sequence = ((small, 2), (np.ones((3,) + (1,) * (rank - 1)), 1))
        given |= {"footprint": pick(None, cells(sizes), np.ones(sizes), sequence), "cval": 1}
        modes = ["ignore", "min", "max", "other"]
        given["mode"] = pick(*modes, *["reflect", "constant", "nearest", "mirror", "wrap"])
        image = pick(mask, grey)
        if name.startswith("binary"):
            given["mode"] = pick(*modes)
        given["out"] = pick(None, np.zeros(shape, bool if "binary" in name else image.dtype))
    elif name == "reconstruction":
        method = pick("dilation", "erosion")
        seed = (np.minimum if method == "dilation" else np.maximum)(grey, np.flip(grey))
        image, given = seed.astype(pick(dtype, float)), {"mask": grey, "method": method}
        given |= pick({}, {"footprint": cells((3,) * rank)})
        if rank == 1:  # scikit-image refuses the offset of any other rank.
            given |= pick({}, {"footprint": cells((4,)), "offset": rng.integers(0, 4, 1)})
    elif name.startswith(("h_", "local", "flood")):
        given |= {"footprint": pick(None, near), "h": pick(0, 1, 2, 1.5, 9, 99), "new_value": 9}
        given |= {"indices": pick(False, True), "allow_borders": pick(False, True)}
        given |= {"seed_point": tuple(rng.integers(-5, 5, rank)), "tolerance": pick(None, 1, 7.5)}
        given |= {"in_place": pick(False, True)}
    elif name.startswith("remove"):
        image = pick(mask, labels, mask.astype("u1"), grey)
        old = "min_size" if name.endswith("objects") else "area_threshold"
        given |= {pick(old, "max_size"): pick(0, 1, 3, 20)}
        given["out"] = pick(None, np.zeros(shape, bool if "holes" in name else image.dtype))
    elif name.startswith(("area", "diameter")):
        given |= {"area_threshold": pick(1, 3, 8.5, 20), "diameter_threshold": pick(1, 3, 4.5, 9)}
    elif name in ("median", "rolling_ball"):
        given |= {"footprint": pick(None, near | (rank == 1)), "radius": pick(1, 2.5), "cval": 1}
        given["mode"] = pick("nearest", "constant", "wrap")
    elif name == "peak_local_max":
        given |= {
            "min_distance": pick(1, 2),
            "labels": pick(None, labels),
            "num_peaks": pick(2, 99),
        }
    elif name == "label2rgb":
        image = labels * pick(np.uint8(1), np.int16(-3), np.int64(10**12))
        image = pick(image, image, mask, labels.astype("f4"))
        under = rng.random(shape + pick((), (3,)))
        given["image"] = pick(None, under, under.astype("f4"), under > 0.5, np.uint8(255 * under))
        given["colors"] = pick(None, ["red", (0, 1, 0)], rng.random((3, 4)), [(0, 255, 9)])
        given |= {"bg_label": pick(0, 0, 1, 2), "bg_color": pick((0, 0, 0), None, "pink")}
        given |= {"alpha": pick(0.3, 1), "image_alpha": pick(1, 0.7)}
        given["saturation"] = pick(0, 0, 0, 0.5)
        given["kind"] = "overlay" if given["image"] is None else pick("overlay", "avg")
    elif name.startswith("convex"):
        image = pick(mask & (rng.random(shape) < 0.3), labels, grey)
        image.flat[rng.integers(image.size)] = 1
    elif name == "medial_axis":
        image = pick(mask, labels)
        given |= {"mask": pick(None, rng.random(shape) < 0.8), "rng": int(rng.integers(99))}
        given["return_distance"] = pick(False, True)
    elif name == "map_array":
        image = labels
        given["input_vals"] = rng.integers(-1, 9, 6).astype(pick("i1", "i8", "f8"))
        given["output_vals"] = rng.integers(-300, 300, 6).astype(pick("u1", "i4", "f4", "f8"))
        given["out"] = pick(None, np.zeros(shape, pick("i2", "f8")))
    elif name == "relabel_sequential":
        image = (labels + pick(0, 0, 1)) * pick(np.uint8(1), np.uint8(30), np.int64(10**12))
        given["offset"] = pick(1, 1, 5, 250, 30000)
    elif name.startswith("regionprops"):
        image, given = labels, {"properties": ("label", "bbox", "area")}
    elif name in ("thin", "skeletonize"):
        image = pick(mask, labels)
        given |= {"max_num_iter": pick(None, 1, 2), "method": pick(None, "zhang", "lee", "other")}
    elif name == "watershed":  # With distinct values, only a pass between two floods can tie.
        image = rng.permutation(mask.size).reshape(shape).astype(pick("i4", "f4"))
        lowest = scipy.ndimage.grey_erosion(image, footprint=np.ones((3,) * rank)) == image
        markers = (lowest * rng.integers(1, 9, shape)).astype(pick("u1", "i4"))
        given |= {"markers": pick(None, markers, markers, 4), "mask": pick(None, mask | lowest)}
        if given["markers"] is not None:
            given |= pick({}, {"connectivity": near, "offset": pick(None, np.ones(rank, int))})
        given |= {"compactness": pick(0, 0, 0, 0.5)}
    elif name == "expand_labels":  # No two labels are equally near with these spacings.
        image = np.zeros(shape, dtype)
        image.flat[[0, -1]] = 3, 5
        image = image[tuple(slice(n // 2 * 2) for n in shape)].copy()
        image.flat[-1] = 5 if rank == 1 else 3
        given |= {"distance": pick(0, 1, 2.5, 9), "spacing": pick(1, 2, sizes.tolist())}
    else:
        image = pick(mask, labels, labels, labels.astype(float))
        image = labels if name == "find_boundaries" and image.dtype == float else image
        given |= {"background": pick(0, 1), "return_num": pick(False, True)}
        given |= {"mode": pick("thick", "inner", "outer", "subpixel"), "bgval": pick(0, 1)}
        given |= {"buffer_size": pick(0, 1, 9), "mask": pick(None, None, mask | np.flip(mask))}
        given["out"] = pick(None, image.copy())
    return image, {key: value for key, value in given.items() if key in accepted}


def for_rank_filters(accepted, rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    rank = pick(2, 2, 3) if "shift_z" in accepted else 2
    shape = tuple(rng.integers(1, 12, rank).tolist())
    sides = rng.integers(1, pick(4, 9), rank)
    footprint = rng.random(sides) < pick(0.2, 0.7, 1)
    footprint.flat[rng.integers(footprint.size)] = True
    dtype = pick("u1", "u1", "u2")
    image = rng.integers(0, pick(4, 256, 1000 if dtype == "u2" else 256), shape).astype(dtype)
    mask = rng.random(shape) < pick(0.1, 0.8)
    given = {"footprint": footprint.astype(pick(bool, "u1", "f8"))}
    given["out"] = pick(None, None, np.zeros(shape, pick("u1", "u2", "f4", "f8")))
    given["mask"] = pick(None, mask, mask * np.uint8(200))
    names = ("shift_y", "shift_x") if rank == 2 else ("shift_x", "shift_y", "shift_z")
    for name, side in zip(names, sides.tolist(), strict=True):
        given[name] = pick(0, int(rng.integers(side)) - side // 2)
    given["p0"] = pick(0, 1, 0.5, rng.random())
    return image, {key: value for key, value in given.items() if key in accepted}


def for_either(package, name, rng):
    """Return all arguments by name, for any function that takes an image."""
    function = getattr(importlib.import_module(package), name)
    accepted = inspect.signature(function).parameters
    if package != "scipy.ndimage":
        is_rank = package.endswith(".rank")
        image, given = (
            for_rank_filters(accepted, rng) if is_rank else for_skimage(name, accepted, rng)
        )
        return {next(iter(accepted)): image} | given
    if "index" not in accepted and name != "find_objects":
        given = for_scipy(name, rng)  # An origin outside a binary structure can crash SciPy.
        return {k: v for k, v in given.items() if "origin" not in k or given.get("axes") is None}
    labels = samples.labels((7, 8), "u1", rng.integers(99), grain=2) % 5
    if name == "find_objects":
        return {"input": labels, "max_label": int(rng.integers(6))}
    return {"input": rng.permutation(56).reshape(7, 8) + 1, "labels": labels, "index": (1, 3, 4)}


def reformed(value, rng):
    """Return the same value in another form, which the original may or may not take."""
    if isinstance(value, np.ndarray):
        frozen = value.copy()
        frozen.flags.writeable = False
        forms = [value.tolist(), np.asfortranarray(value), value.repeat(2, -1)[..., ::2], frozen]
        forms += [value.astype(value.dtype.newbyteorder()), np.ma.array(value)]
        forms += [value.astype(kind) for kind in ("u1", "i8", "f8") if value.dtype == bool]
        forms += [value.astype("i8")] * (value.dtype.kind in "iu")
    elif isinstance(value, bool):
        forms = [int(value), np.bool_(value)]
    elif isinstance(value, int):
        forms = [np.int64(value), float(value), np.array(value), np.int16(value)]
    elif isinstance(value, float):
        forms = [np.float64(value), np.array(value)]
    elif isinstance(value, tuple | list) and all(np.isscalar(item) for item in value):
        forms = [list(value), tuple(value), np.array(value)]
    elif isinstance(value, np.dtype):
        forms = [value.type, value.name]
    else:
        forms = [np.str_(value)] if isinstance(value, str) else [value]
    return forms[rng.integers(len(forms))]


# Each package with the name of a function that takes an image
FUNCTIONS = [("scipy.ndimage", name) for name in ndimage._OWN if "structure" not in name]
FUNCTIONS += [
    (package, name)
    for package in catalogue.PACKAGES
    for name, function in catalogue.drop_ins(package).items()
    if package.startswith("skimage") and not function.__module__.endswith("footprints")
]
