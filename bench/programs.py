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


PROGRAMS = {
    "Nuclei": nuclei,
    "Nuclei after a median and a top-hat": lambda: nuclei(is_noisy=True),
    "porespy's snow_partitioning": snow,
    "porespy's porosimetry": porosimetry,
    "photutils' detection and deblending": sources,
}

if __name__ == "__main__":
    program, given = PROGRAMS[sys.argv[1]](), np.load(sys.argv[2])
    start = time.perf_counter()
    results = program(given)
    np.savez(sys.argv[3], seconds=time.perf_counter() - start, **results)
