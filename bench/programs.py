"""Whole programs that know nothing of gpumorph: ``python bench/programs.py NAME IN.npy OUT.npz``.

Each takes an image, and returns its results by name. The script saves those, and the seconds that
the program took once its libraries were imported.
"""

import sys
import time

import numpy as np


def nuclei(is_noisy=False):
    from scipy import ndimage
    from skimage import feature, filters, measure, morphology, segmentation

    def run(image):
        if is_noisy:
            image = filters.median(image, morphology.disk(2))
            image = morphology.white_tophat(image, morphology.disk(25))
        smooth = filters.gaussian(image, 2)
        mask = morphology.opening(smooth > filters.threshold_otsu(smooth), morphology.disk(2))
        mask = morphology.remove_small_objects(ndimage.binary_fill_holes(mask), max_size=30)
        depth = ndimage.distance_transform_edt(mask)
        peaks = feature.peak_local_max(depth, min_distance=5, labels=measure.label(mask))
        markers = np.zeros(mask.shape, np.int32)
        markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
        labels = segmentation.clear_border(segmentation.watershed(-depth, markers, mask=mask))
        names = (
            "label",
            "area",
            "centroid",
            "intensity_mean",
            "eccentricity",
            "perimeter",
            "solidity",
        )
        return {"labels": labels} | measure.regionprops_table(labels, image, names)

    return run


def snow():
    import porespy

    return lambda mask: {"labels": porespy.filters.snow_partitioning(mask).regions}


def porosimetry():
    import porespy

    return lambda mask: {"sizes": porespy.filters.porosimetry(mask)}


def sources():
    from photutils import segmentation

    def run(image):
        found = segmentation.detect_sources(image, 3.0, 10)
        return {"labels": segmentation.deblend_sources(image, found, 10, progress_bar=False).data}

    return run


def textures():
    from scipy import ndimage
    from skimage import color, morphology, segmentation
    from skimage.filters import rank

    def run(image):
        calm = rank.mean(rank.median(image, morphology.disk(3)), morphology.disk(2))
        contrast = rank.gradient(calm, morphology.disk(3))
        markers, _ = ndimage.label(contrast < rank.percentile(contrast, np.ones((15, 15)), p0=0.1))
        labels = segmentation.watershed(contrast, markers)
        return {"labels": labels, "picture": color.label2rgb(labels, image)[::8, ::8]}

    return run


def letters():
    from skimage import filters, measure, morphology, segmentation

    def run(page):
        darkness = morphology.diameter_closing(page, 25) - page
        labels = measure.label(darkness > filters.threshold_otsu(darkness))
        labels = morphology.remove_small_objects(labels, max_size=6)
        return {"labels": segmentation.relabel_sequential(labels)[0]}

    return run


def widths():
    from skimage import measure, morphology

    def run(mask):
        axis, depth = morphology.medial_axis(mask, return_distance=True, rng=1)
        regions = measure.regionprops(measure.label(mask))
        bays = [np.count_nonzero(each.image_convex & ~each.image) for each in regions]
        return {"widths": 2 * depth * axis, "bays": np.array(bays)}

    return run


def brain():
    from scipy import ndimage
    from skimage import filters

    def run(volume):
        smooth = ndimage.median_filter(volume, 5)
        labels, _ = ndimage.label(ndimage.binary_opening(smooth > filters.threshold_otsu(smooth)))
        largest = labels == np.bincount(labels.ravel())[1:].argmax() + 1
        return {"mask": ndimage.binary_fill_holes(ndimage.binary_closing(largest, iterations=3))}

    return run


def crops():
    from scipy import ndimage
    from skimage import filters

    def run(image):
        labels, _ = ndimage.label(image > filters.threshold_otsu(image))
        rims = []
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            inside = np.pad(labels[box] == number, 4)
            rim = ndimage.binary_dilation(inside, iterations=3) & ~ndimage.binary_erosion(inside)
            rims.append(ndimage.distance_transform_edt(~inside)[rim].mean())
        return {"rims": np.array(rims)}

    return run


def blobs():
    from skimage import feature

    return lambda image: {"blobs": feature.blob_dog(image, 2, 12, threshold=5)}


PROGRAMS = {
    "Nuclei": nuclei,
    "Nuclei after a median and a top-hat": lambda: nuclei(is_noisy=True),
    "porespy's snow_partitioning": snow,
    "porespy's porosimetry": porosimetry,
    "Textures, by rank filters and a watershed": textures,
    "Letters on an uneven page": letters,
    "Widths and bays of shapes": widths,
    "A brain's mask": brain,
    "A loop over thousands of crops": crops,
    "Blobs, by Gaussian filters": blobs,
    "photutils' detection and deblending": sources,
}

if __name__ == "__main__":
    program, given = PROGRAMS[sys.argv[1]](), np.load(sys.argv[2])
    start = time.perf_counter()
    results = program(given)
    np.savez(sys.argv[3], seconds=time.perf_counter() - start, **results)
