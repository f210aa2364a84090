"""Run by test_real_cupy.py in a process that has the real CuPy: compile one file's kernels.

Prints a report as JSON. NVRTC needs no device for this, but CuPy's way to it
is private, so the tests pin CuPy's version.
"""

import importlib
import io
import json
import pkgutil
import re
import sys

import cupy
from cupy.cuda import compiler

from gpumorph.backend import cuda
from gpumorph.backend.cuda import launcher, loader

EVERY_INSTANCE, ONE_OF_EACH = ("75", "120"), ("80", "86", "89", "90", "100")


def compile_for(file, arch, expressions, ptx=False):
    compiler._use_ptx = ptx
    options = cupy._core.core.assemble_cupy_compiler_options(loader.OPTIONS)
    options += ("-ftz=true", "--ptxas-options=-v")  # CuPy adds the first at the last moment.
    log = io.StringIO()
    code, names = compiler.compile_using_nvrtc(
        loader.source(file), options, arch=arch, name_expressions=expressions, log_stream=log
    )
    return code, names, log.getvalue()


def parameter_sizes(ptx, name):
    declared = re.search(rf"\.entry {name}\((.*?)\)", ptx, re.DOTALL)[1]
    found = re.findall(r"\.param.*?\.[usbf](\d+) .*?\w+_param_\d+(?:\[(\d+)\])?", declared)
    return [int(bits) // 8 * int(count or 1) for bits, count in found]


def main(file):
    compiler._get_arch_for_options_for_nvrtc = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    for module in pkgutil.iter_modules(cuda.__path__):
        importlib.import_module(f"{cuda.__name__}.{module.name}")
    kernels = [kernel for kernel in launcher.KERNELS if kernel.file == file]
    instances = {kernel.expression(bits): kernel for kernel in kernels for bits in kernel.widths}

    code, names, _ = compile_for(file, "75", list(instances), ptx=True)
    ptx = code.decode()
    report = {
        "kernels": sorted(kernel.name for kernel in kernels),
        "ptx_sizes": {e: parameter_sizes(ptx, names[e]) for e in instances},
        "launcher_sizes": {
            e: [8 if isinstance(p, launcher.Pointer) else p.itemsize for p in kernel.parameters]
            for e, kernel in instances.items()
        },
        "flushing": sorted(set(re.findall(r"\S*\.ftz\S*", ptx))),
        "logs": {arch: compile_for(file, arch, list(instances))[2] for arch in EVERY_INSTANCE},
    }
    for turn, arch in enumerate(ONE_OF_EACH):
        some = [kernel.expression(kernel.widths[turn % len(kernel.widths)]) for kernel in kernels]
        report["logs"][arch] = compile_for(file, arch, some)[2]
    print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1])
