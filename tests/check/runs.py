"""Running ``python -m gpumorph check`` as a user does."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

from tests.support import device, process


class Run(NamedTuple):
    code: int
    printed: str
    machine: dict
    records: list

    def of(self, **fields):
        """Return the records that have these values."""
        return [record for record in self.records if fields.items() <= record.items()]


def start(folder, *options, startup=""):
    """Start the check outside the checkout. Each of its processes runs `startup` first."""
    path = [str(process.at_startup(folder, startup)), device.environment()["PYTHONPATH"]]
    return subprocess.Popen(
        [sys.executable, "-m", "gpumorph", "check", "--json", "report.json", *options],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def written(folder):
    """Return the objects on the report's whole lines."""
    file = folder / "report.json"
    return [json.loads(line) for line in file.read_text().split("\n")[:-1]] if file.exists() else []


def finish(running, folder):
    printed = running.communicate()[0]
    machine, *records = written(folder) or [{}]
    return Run(running.returncode, printed, machine, records)


def check(folder, *options, startup=""):
    return finish(start(folder, *options, startup=startup), folder)
