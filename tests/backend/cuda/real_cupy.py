"""Run by test_real_cupy.py in a process that has the real CuPy: compile one file's kernels.

Prints a report as JSON. NVRTC needs no device for this, but CuPy's way to it
is private, so the tests pin CuPy's version.
"""

import io
import json
import re
import sys
from unittest import mock

import cupy
from cupy.cuda import compiler

from gpumorph.backend.cuda import kernel, loader

EVERY_VARIANT, ONE_VARIANT = ("75", "120"), ("80", "86", "89", "90", "100")


def compile_for(module, variant, arch):
    """Return the machine code, the PTX that it was made from, and the log."""
    options = cupy._core.core.assemble_cupy_compiler_options(loader.OPTIONS)
    options += ("-ftz=true", "--ptxas-options=-v")  # CuPy adds the first at the last moment.
    log, source, ptx = io.StringIO(), module.prelude(variant) + loader.source(module.file), []

    def keeping_ptx(program, cubin=compiler.nvrtc.getCUBIN):
        ptx.append(compiler.nvrtc.getPTX(program).decode())
        return cubin(program)

    with mock.patch.object(compiler.nvrtc, "getCUBIN", keeping_ptx):
        code = compiler.compile_using_nvrtc(source, options, arch=arch, log_stream=log)[0]
    return code, ptx[0], log.getvalue()


def parameter_sizes(ptx, name):
    declared = re.search(rf"\.entry {name}\((.*?)\)", ptx, re.DOTALL)[1]
    found = re.findall(r"\.param.*?\.[usbf](\d+) .*?\w+_param_\d+(?:\[(\d+)\])?", declared)
    return [int(bits) // 8 * int(count or 1) for bits, count in found]


def main(file, cubin, simulated):
    """The machine code for the `simulated` architecture is kept in the file `cubin`."""
    compiler._use_ptx = False
    compiler._get_arch_for_options_for_nvrtc = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    module = next(module for module in kernel.declared() if module.file == file)
    variants = module.variants()
    declared = {
        each.name: [8 if isinstance(p, kernel.Pointer) else p.itemsize for p in each.parameters]
        for each in module.kernels
    }
    report = {"declared": declared, "found": [], "flushing": [], "logs": {}}
    report["nvrtc"] = compiler.nvrtc.getVersion()
    for variant in variants:
        for arch in EVERY_VARIANT:
            _, ptx, report["logs"][f"{variant} for sm_{arch}"] = compile_for(module, variant, arch)
            names = re.findall(r"\.entry (\w+)", ptx)
            report["found"].append({name: parameter_sizes(ptx, name) for name in names})
            report["flushing"] += re.findall(r"\S*\.ftz\S*", ptx)
    for turn, arch in enumerate(dict.fromkeys([*ONE_VARIANT, simulated or "89"])):
        variant = variants[turn % len(variants)]
        code, _, report["logs"][f"{variant} for sm_{arch}"] = compile_for(module, variant, arch)
        if arch == simulated:
            report["source"] = module.prelude(variant) + loader.source(file)
            with open(cubin, "wb") as kept:
                kept.write(code)
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
