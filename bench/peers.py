"""Other libraries' erosions, each called in its fastest way. Each returns a call to time."""

from collections.abc import Callable

import cv2
import diplib as dip
import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from skimage import morphology

Call = Callable[[], np.ndarray]


def diplib_image(array: np.ndarray) -> dip.Image:
    return dip.Image(array, None)  # None: a short last axis is not a colour axis.


def box_erosions(image: np.ndarray, sizes: tuple[int, ...]) -> dict[str, Call]:
    """`sizes` has one odd entry for each axis of the image."""
    wrapped, element = diplib_image(image), dip.SE(list(sizes[::-1]), "rectangular")
    calls: dict[str, Call] = {
        "SciPy": lambda: ndimage.grey_erosion(image, size=sizes),
        "DIPlib": lambda: np.asarray(dip.Erosion(wrapped, element)),
    }
    kernel = np.ones(sizes, np.uint8)
    if image.ndim == 1:
        calls["OpenCV"] = lambda: cv2.erode(image[None], kernel[None])[0]
    elif image.ndim == 2 or (sizes[2] == 1 and image.shape[2] <= 4):
        calls["OpenCV"] = lambda: cv2.erode(image, kernel.reshape(sizes[:2]))
    elif sizes[0] == 1:
        calls["OpenCV"] = lambda: _each_slice(image, kernel[0])
    return calls


def erosions(image: np.ndarray, mask: np.ndarray, radius: int | None = None) -> dict[str, Call]:
    """`mask` is symmetric. Give the `radius` of a disk to let a distance transform take part."""
    import imops

    wrapped, element = diplib_image(image), dip.SE(diplib_image(mask))
    calls: dict[str, Call] = {"DIPlib": lambda: np.asarray(dip.Erosion(wrapped, element))}
    raw, kernel = image.view(np.uint8) if image.dtype == bool else image, mask.astype(np.uint8)
    if image.ndim == 2:
        calls["OpenCV"] = lambda: cv2.erode(raw, kernel).view(image.dtype)
    if image.dtype != bool:
        if mask.sum() < 1000:  # Beyond that it takes minutes, and was the slowest already.
            calls["SciPy"] = lambda: ndimage.grey_erosion(image, footprint=mask)
        return calls
    calls["SciPy"] = lambda: ndimage.binary_erosion(image, mask, border_value=True)
    threads = cv2.getNumThreads()
    calls["imops"] = lambda: imops.binary_erosion(image, mask, num_threads=threads)
    if image.ndim == 2 and radius is not None:
        calls["OpenCV distance"] = lambda: (
            cv2.distanceTransform(raw, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
            > (radius**2 + 0.5) ** 0.5
        )
    return calls


def _each_slice(stack: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    out = np.empty_like(stack)
    for source, target in zip(stack, out, strict=True):
        cv2.erode(source, kernel, dst=target)
    return out


def reconstructions(marker: np.ndarray, mask: np.ndarray, full: bool = True) -> dict[str, Call]:
    """By dilation, connected by the box if `full` and else by the cross."""
    connectivity = mask.ndim if full else 1
    near = ndimage.generate_binary_structure(mask.ndim, connectivity)
    as_bytes = (image.view(np.uint8) if image.dtype == bool else image for image in (marker, mask))
    in_itk = [sitk.GetImageFromArray(image) for image in as_bytes]
    in_dip = [diplib_image(image) for image in (marker, mask)]
    return {
        "SimpleITK": lambda: sitk.GetArrayFromImage(sitk.ReconstructionByDilation(*in_itk, full)),
        "DIPlib": lambda: np.asarray(dip.MorphologicalReconstruction(*in_dip, connectivity)),
        "scikit-image": lambda: morphology.reconstruction(marker, mask, footprint=near),
    }


def hole_fillers(mask: np.ndarray) -> dict[str, Call]:
    import fill_voids

    in_itk, in_dip = sitk.GetImageFromArray(mask.view(np.uint8)), diplib_image(mask)
    calls: dict[str, Call] = {
        "SimpleITK": lambda: sitk.GetArrayFromImage(sitk.BinaryFillhole(in_itk)),
        "DIPlib": lambda: np.asarray(dip.FillHoles(in_dip, 1)),
        "fill_voids": lambda: fill_voids.fill(mask),
    }
    if mask.ndim == 2:
        calls["OpenCV"] = lambda: _flood_fill(mask)
    return calls


def _flood_fill(mask: np.ndarray) -> np.ndarray:
    framed = cv2.copyMakeBorder(mask.view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=0)
    cv2.floodFill(framed, None, (0, 0), 2)
    return framed[1:-1, 1:-1] != 2


def distances(mask: np.ndarray, sampling: tuple[float, ...] | None = None) -> dict[str, Call]:
    import edt
    from bioimage_cpp.distance import distance_transform

    raw, in_dip, threads = mask.view(np.uint8), diplib_image(mask), cv2.getNumThreads()
    calls: dict[str, Call] = {
        "edt": lambda: edt.edt(mask, anisotropy=sampling, parallel=threads),
        "bioimage-cpp": lambda: distance_transform(mask, sampling, number_of_threads=threads),
        "DIPlib": lambda: np.asarray(dip.EuclideanDistanceTransform(in_dip, "object", "separable")),
        "SciPy": lambda: ndimage.distance_transform_edt(mask, sampling),
    }
    if sampling:  # Given pixel sizes, DIPlib 3.6 disagreed with edt and SciPy.
        del calls["DIPlib"]
    elif mask.ndim == 2:
        calls["OpenCV"] = lambda: cv2.distanceTransform(raw, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    return calls


def step_counts(mask: np.ndarray, metric: str) -> dict[str, Call]:
    """City-block or chessboard distances in a plane."""
    kind = cv2.DIST_L1 if metric == "cityblock" else cv2.DIST_C
    return {
        "OpenCV": lambda: cv2.distanceTransform(mask.view(np.uint8), kind, 3),
        "SciPy": lambda: ndimage.distance_transform_cdt(mask, metric),
    }
