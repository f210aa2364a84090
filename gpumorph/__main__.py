"""``python -m gpumorph`` prints what a bug report needs, and ``check`` tests the install too."""

import argparse
import itertools
import math
import sys
from pathlib import Path

from gpumorph import settings


def _minutes(text: str) -> float:
    try:
        minutes = float(text)
    except ValueError:
        minutes = math.nan
    if not 0 < minutes <= 24 * 60:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most a day's, got {text!r}")
    return minutes


def main() -> None:
    parser = argparse.ArgumentParser("python -m gpumorph", description="Describe this install.")
    commands = parser.add_subparsers(dest="command")
    check = commands.add_parser(
        "check", help="compare every usable backend with the reference, and time it"
    )
    check.add_argument(
        "--thorough",
        action="store_true",
        help="on a GPU, also look for races, and try huge images, PyTorch and JAX",
    )
    check.add_argument(
        "--json", type=Path, metavar="FILE", help="write each result there, as a line of JSON"
    )
    check.add_argument(
        "--only",
        default="",
        metavar="TEXT",
        help='run only the cases that have TEXT in "stage, backend, name"',
    )
    check.add_argument(
        "--minutes", type=_minutes, default=9, metavar="N", help="end within N minutes (default: 9)"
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
        options = run.parse_args(own)
        program = sys.argv[2 + len(own) :]
        if not program:
            run.error("name a script, or a module after -m")
        from gpumorph.acceleration.run import run as start

        start(program, not options.inexact, options.report, options.check)
    given = parser.parse_args()
    if given.command == "compile":
        from gpumorph.backend.cpu.native import build, store

        print("compiled {} of {} kernels into".format(*build.fill_cache()), store.cache())
    elif given.command == "check":
        from gpumorph.check import command

        sys.exit(
            command.run(command.Options(given.thorough, given.json, given.only, given.minutes))
        )
    else:
        from gpumorph.check import machine

        print(machine.describe())
        print(f"default backend: {settings.default_backend() or 'where the array lives'}")


if __name__ == "__main__":
    main()
