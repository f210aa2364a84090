"""Fit the CPU's prices: ``python -m bench.fit`` prints the table `prices.NANOSECONDS`."""

import dataclasses
import itertools
import timeit

import numpy as np
from scipy.optimize import nnls

import gpumorph as gm
from bench import images, shapes
from gpumorph import dispatch
from gpumorph.backend.cpu.filters import prices
from gpumorph.planning.filters import chains, convolution
from gpumorph.planning.filters.prices import Task

_PULL = 0.7


def measurements():
    """Yield the work and the nanoseconds of each way to erode by each footprint."""
    sizes = [(2048, 2048), (997, 1111), (197, 233, 189)]
    for size, dtype in itertools.product(sizes, ["bool", "uint8", "float32"]):
        image = images.photograph(size, dtype) if len(size) == 2 else images.volume(dtype)
        image = np.ones_like(image) if dtype == "bool" else image  # No early exit
        out = np.empty_like(image)
        for mask in (shapes.PLANE if len(size) == 2 else shapes.VOLUME).values():
            step = gm.explain(gm.erode, image, mask, method="chords").steps[0]
            task = Task(image.shape, image.itemsize, False, step.window)
            ways = [("van_herk", (), prices.box_work(task))] if step.window.is_flat_box else []
            found = list(chains.shortcuts(step.window))
            found = found[:: 1 + len(found) // 3] + [chains.direct(step.window)] * (
                step.window.area < 99
            )
            method = "bitpacked" if dtype == "bool" else "chords"
            for chain in found:
                if sum(len(stage.taps) for stage in chain) < 400:
                    ways.append((method, chain, prices.chain_work(task, chain, dtype == "bool")))
            if dtype == "bool" and mask.size > 1000:
                layout = convolution.choose("overlap_save", image.shape, step.window)
                ways.append(("overlap_save", (), prices.convolution_work(layout)))
            for method, chain, work in ways:
                way = dataclasses.replace(step, method=method, chain=chain)
                run = lambda: dispatch.load("cpu").run(way, [image], out)  # noqa: B023, E731
                yield work, 1e9 * min(timeit.repeat(run, number=1, repeat=3))


if __name__ == "__main__":
    with gm.config(threads=2):
        runs = [list(measurements()) for _ in range(3)]  # Minutes apart, to outlast a noisy spell
    fastest = [min(same, key=lambda pair: pair[1]) for same in zip(*runs, strict=True)]
    rows = [[work.get(unit, 0) / time for unit in prices.NANOSECONDS] for work, time in fastest]
    # Where timings cannot tell two units apart, a weak pull keeps each near its present cost.
    pull = np.diag([_PULL / cost for cost in prices.NANOSECONDS.values()])
    weights = nnls([*rows, *pull], [1] * len(rows) + [_PULL] * len(pull))[0]
    for unit, weight in zip(prices.NANOSECONDS, weights, strict=True):
        print(f'    "{unit}": {weight:.2g},')
    error = np.abs(np.log(rows @ weights))
    print(f"{len(rows)} timings; nine in ten within {np.exp(np.quantile(error, 0.9)):.2f} times")
