"""Running Python in a process of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]


def search_path(*folders):
    """Return a PYTHONPATH with the project and these folders, before those of this process.

    On a machine with no network, that variable may be how a required package is found.
    """
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return os.pathsep.join([*map(str, (ROOT, *folders)), *filter(None, inherited)])


def python(*arguments, cwd=ROOT, **environment):
    """Return what the interpreter prints; fail with its output if it does not succeed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": search_path(), **environment},
        capture_output=True,
        text=True,
        timeout=1200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def script(source, **options):
    prelude = "import sys\nimport numpy as np\n"
    return python("-c", prelude + textwrap.dedent(source), **options)


def hiding(packages):
    """Return a program after which these packages seem not to be installed."""
    return f"from tests.support.hiding import hide\nhide({list(packages)!r})\n"


def at_startup(folder, source):
    """Make every Python that has `folder` on its path run a program first. Return the folder."""
    (folder / "sitecustomize.py").write_text(textwrap.dedent(source))
    return folder
