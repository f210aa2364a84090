"""Write the manual's page of GPU times: ``python -m bench.gpu_times check.json``.

The file comes from ``python -m gpumorph check --json``. This needs no package but Python's own.
"""

import json
import sys
from pathlib import Path
from typing import Any

from bench import report

PAGE = Path(__file__).parents[1] / "docs" / "gpu-times.md"

_PEERS = ("cupyx", "cuCIM", "max_pool2d")
_TEMPLATE = """\
# Times on a GPU

Measured on {date} by [`python -m gpumorph check`](gpu.md#checking-your-gpu), and written here by
`make report`. The GPU was {device[name]} ({device[architecture]}), with driver {device[driver]} and
NVRTC {device[nvrtc]}. The CPU was {processor}, on {threads} threads. Versions: {listed}.

Times are in milliseconds, as [defined here](gpu.md#the-report). Each result was compared before it
was timed. A speed-up is their time divided by ours, so below 1 we are slower. For our CPU it
compares total times, with the image already on each side, so transfers are left out. For the peers
it compares times on the device. Those include a call's Python from its first wait on, and
`cupyx.scipy.ndimage` waits whenever it is given a footprint, and in its binary filters and `label`.
Total times are taken with a warm cache, and times on the device with a flushed one.

{table}
{left_out}{programs}"""
_PROGRAMS = """
## A whole program

This program [finds bright spots](gpu-programs.md#checking-it-on-your-gpu) in an image on the host,
so the transfers are within its times. With `gpu=True` each call goes where it should be quicker,
and in the last column `backend="cuda"` is configured too.

{table}
"""
# The title of each of a program's times, by its field in the report
_WAYS = {
    "original_ms": "SciPy",
    "cpu_ms": "`accelerate()`",
    "total_ms": "With `gpu=True`",
    "cuda_ms": "All on the GPU",
}

Record = dict[str, Any]


def read(path: Path) -> list[Record]:
    """Return the objects of a report. One that was cut off may end in part of a line."""
    return [json.loads(line) for line in path.read_text("utf-8").split("\n")[:-1] if line]


def page(records: list[Record]) -> str:
    machine, *cases = records or [{}]
    if not isinstance(machine, dict):
        raise ValueError("this is not a report of the check's")
    if not machine.get("device") or machine["device"]["is_simulated"]:
        raise ValueError("no GPU has produced this report")
    ours = [case for case in cases if case["stage"] == "times"]
    rivals = {
        (case["case"], case["backend"]): case
        for case in cases
        if case["stage"] == "rivals" and case["outcome"] == "agrees"
    }
    rows = [_row(case, rivals) for case in ours if case["outcome"] == "agrees"]
    if not rows:
        raise ValueError("this report has no time of the GPU's")
    untimed = [
        f"- {case['case']} ({case['outcome']})\n" for case in ours if "device_ms" not in case
    ]
    return _TEMPLATE.format(
        **machine,
        listed=", ".join(f"{name} {version}" for name, version in machine["versions"].items()),
        table=report.markdown(rows),
        left_out="\nThese have no time:\n\n" + "".join(untimed) if untimed else "",
        programs=_programs(cases),
    )


def _programs(cases: list[Record]) -> str:
    """Return the section on whole programs, which only a thorough check has timed."""
    rows = [
        {"Program": case["case"]} | {title: float(case[field]) for field, title in _WAYS.items()}
        for case in cases
        if case["stage"] == "programs" and case["outcome"] == "agrees"
    ]
    return _PROGRAMS.format(table=report.markdown(rows)) if rows else ""


def _row(case: Record, rivals: dict[tuple[str, str], Record]) -> Record:
    call, _, image = case["case"].partition(": ")
    row = {"Call": call, "Image": image}
    row |= {name.title(): float(case[f"{name}_ms"]) for name in ("device", "host", "total", "copy")}
    if cpu := rivals.get((case["case"], "cpu")):
        row["Speed-up over our CPU"] = cpu["total_ms"] / case["total_ms"]
    for peer in _PEERS:
        if theirs := rivals.get((case["case"], peer)):
            row[f"Over {peer}"] = theirs["device_ms"] / case["device_ms"]
    return row


if __name__ == "__main__":
    try:
        PAGE.write_text(page(read(Path(sys.argv[1]))), "utf-8")
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
    print(f"wrote {PAGE}")
    print('Now rewrite what README.md, gpu.md and performance.md say after "No GPU has".')
