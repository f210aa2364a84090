"""``python -m gpumorph`` prints what a bug report needs, and ``check`` tests the install too."""

import argparse
import itertools
import platform
import sys

import gpumorph
from gpumorph import settings

_PACKAGES = ("numpy", "scipy", "numba", "array-api-compat", "cupy", "cupy-cuda12x", "cupy-cuda13x")


def _describe() -> None:
    from importlib import metadata

    print(f"gpumorph {gpumorph.__version__}")
    print(f"Python {platform.python_version()} on {platform.platform()}")
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            print(f"{package} {found.version}")
    for name, status in gpumorph.backends().items():
        print(f"backend {name}: {status}")
    print(f"default backend: {settings.default_backend() or 'where the array lives'}")
    print(f"threads: {settings.threads()}")


def main() -> None:
    parser = argparse.ArgumentParser("python -m gpumorph", description="Describe this install.")
    commands = parser.add_subparsers(dest="command")
    commands.add_parser(
        "check", help="compare every usable backend with the reference, and time it"
    )
    commands.add_parser(
        "compile", help="put every CPU kernel that the package lacks into the cache"
    )
    run = commands.add_parser(
        "run",
        help="run an unchanged program on gpumorph",
        usage="python -m gpumorph run [--inexact] [--report] [--check] (script.py | -m module) ...",
    )
    run.add_argument("--inexact", action="store_true", help="let ties go by gpumorph's rules")
    run.add_argument("--report", action="store_true", help="list the calls at the end")
    run.add_argument("--check", action="store_true", help="also run the originals, and compare")
    if sys.argv[1:2] == ["run"]:  # What follows our own options is the program's, whatever it is.
        own = [
            *itertools.takewhile(lambda word: word.startswith("--") or word == "-h", sys.argv[2:])
        ]
        options, program = run.parse_args(own), sys.argv[2 + len(own) :]
        if not program:
            run.error("name a script, or a module after -m")
        from gpumorph.acceleration.run import run as start

        start(program, not options.inexact, options.report, options.check)
    command = parser.parse_args().command
    if command == "compile":
        from gpumorph.backend.cpu.native import build, store

        print("compiled {} of {} kernels into".format(*build.fill_cache()), store.cache())
        return
    _describe()
    if command == "check":
        from gpumorph import check

        sys.exit(1 if check.main() else 0)


if __name__ == "__main__":
    main()
