"""``python -m gpumorph`` prints what a bug report needs, and ``check`` tests the install too."""

import argparse
import itertools
import math
import sys
from pathlib import Path
from typing import NoReturn

_DEFAULT_MINUTES = 9
_MOST_MINUTES = 24 * 60


def _minutes(text: str) -> float:
    try:
        minutes = float(text)
    except ValueError:
        minutes = math.nan
    if not 0 < minutes <= _MOST_MINUTES:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most a day's, got {text!r}")
    return minutes


def main() -> None:
    parser = argparse.ArgumentParser("python -m gpumorph", description="Describe this install.")
    commands = parser.add_subparsers(dest="command")
    check = commands.add_parser(
        "check", help="compare every usable backend with the reference, and time it"
    )
    _add_options_of_check(check)
    commands.add_parser(
        "compile", help="put every CPU kernel that the package lacks into the cache"
    )
    run = commands.add_parser(
        "run",
        help="run an unchanged program on gpumorph",
        usage="%(prog)s [--gpu] [--inexact] [--report] [--check] (script.py | -m module) ...",
    )
    _add_options_of_run(run)

    # The main parser must not see the words after `run`, since it would reject the program's own.
    words = sys.argv[1:]
    if words and words[0] == "run":
        _run(run, words[1:])

    given = parser.parse_args()
    if given.command == "compile":
        _compile()
    elif given.command == "check":
        _check(given)
    else:
        _describe()


def _add_options_of_check(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--thorough",
        action="store_true",
        help="on a GPU, also look for races, and try huge images and the other libraries",
    )
    parser.add_argument(
        "--json", type=Path, metavar="FILE", help="write each result there, as a line of JSON"
    )
    parser.add_argument(
        "--only",
        default="",
        metavar="TEXT",
        help='run only the cases that have TEXT in "stage, backend, name"',
    )
    parser.add_argument(
        "--minutes",
        type=_minutes,
        default=_DEFAULT_MINUTES,
        metavar="N",
        help=f"end within N minutes (default: {_DEFAULT_MINUTES})",
    )


def _add_options_of_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gpu",
        action="store_true",
        help="use a GPU where it is quicker, and take the calls of CuPy and cuCIM too",
    )
    parser.add_argument("--inexact", action="store_true", help="let ties go by gpumorph's rules")
    parser.add_argument("--report", action="store_true", help="list the calls at the end")
    parser.add_argument("--check", action="store_true", help="also run the originals, and compare")


def _run(parser: argparse.ArgumentParser, words: list[str]) -> NoReturn:
    """Start a program. Our options come first, and every word after them is the program's."""
    own = list(itertools.takewhile(_is_own_option, words))
    given = parser.parse_args(own)
    program = words[len(own) :]
    if not program:
        parser.error("name a script, or a module after -m")

    from gpumorph.acceleration.run import run

    run(program, exact=not given.inexact, report=given.report, check=given.check, gpu=given.gpu)


def _is_own_option(word: str) -> bool:
    """Tell an option of `run` from the start of the program, which is a script or "-m"."""
    return word.startswith("--") or word == "-h"


def _compile() -> None:
    from gpumorph.backend.cpu.native import build, store

    compiled, total = build.fill_cache()
    print(f"compiled {compiled} of {total} kernels into {store.cache()}")


def _check(given: argparse.Namespace) -> NoReturn:
    from gpumorph.check import command

    options = command.Options(
        thorough=given.thorough, json=given.json, only=given.only, minutes=given.minutes
    )
    sys.exit(command.run(options))


def _describe() -> None:
    from gpumorph import settings
    from gpumorph.check import machine

    print(machine.describe())
    print(f"default backend: {settings.default_backend() or 'where the array lives'}")


if __name__ == "__main__":
    main()
