"""The report, which answers the question of why a program was not faster.

A row for a function starts at the margin, and all other lines are indented.
"""

import collections
import os
from collections.abc import Callable, Iterable
from typing import TypeVar

from gpumorph.acceleration.ledger import FAILED, LEFT, NOT_OURS, TAKEN, Entry, Ledger, Totals

Counted = list[tuple[Entry, Totals]]
Key = TypeVar("Key")

_NAME_WIDTH = 42


def text(ledger: Ledger, whole_seconds: float, times_the_rest: bool) -> str:
    counted = ledger.entries()
    is_checked = any(totals.checking_seconds for _, totals in counted)
    by_name = _by_time(counted, lambda entry: entry.name)
    width = max([_NAME_WIDTH, *(len(name) for name, _ in by_name)])
    lines = [f"{'function':{width}}  calls  taken  seconds" + "  original's" * is_checked]
    for name, own in by_name:
        taken = [pair for pair in own if pair[0].outcome == TAKEN]
        row = f"{name:{width}} {_calls(own):6} {_calls(taken):6} {_seconds(own):8.3f}"
        original_seconds = sum(totals.original_seconds for _, totals in taken)
        lines.append(row + f" {original_seconds:11.3f}" * (is_checked and bool(taken)))
        lines += _reasons(own)
        lines += _differences(taken)
    return "\n".join(lines + _summary(counted, whole_seconds, times_the_rest))


def _calls(counted: Counted) -> int:
    return sum(totals.calls for _, totals in counted)


def _seconds(counted: Counted) -> float:
    return sum(totals.seconds for _, totals in counted)


def _by_time(counted: Counted, key: Callable[[Entry], Key]) -> list[tuple[Key, Counted]]:
    """Return groups of entries, the one with the most time first."""
    groups = collections.defaultdict(list)
    for entry, totals in counted:
        groups[key(entry)].append((entry, totals))
    return sorted(groups.items(), key=lambda group: -_seconds(group[1]))


def _places(counted: Counted) -> str:
    """Name the caller's line that has taken the most time."""
    (first, _), *others = _by_time(counted, lambda entry: entry.place)
    first = first.removeprefix(os.path.join(os.getcwd(), ""))
    if not others:
        return f"at {first}"
    return f"at {first} and {len(others)} other line{'s' * (len(others) > 1)}"


def _reasons(counted: Counted) -> Iterable[str]:
    for (outcome, reason), same in _by_time(counted, lambda entry: (entry.outcome, entry.reason)):
        if outcome != TAKEN:
            word = "FAILED" if outcome == FAILED else "left"
            yield f"    {_calls(same)} {word}: {reason} ({_seconds(same):.3f} s, {_places(same)})"


def _differences(taken: Counted) -> Iterable[str]:
    differing = [pair for pair in taken if pair[1].differing]
    for _, same in _by_time(differing, lambda entry: entry.place):
        count = sum(totals.differing for _, totals in same)
        _, first = same[0]
        yield f"    DIFFERS in {count} call{'s' * (count > 1)} {_places(same)}: {first.difference}"


def _summary(counted: Counted, whole_seconds: float, times_the_rest: bool) -> list[str]:
    def time_of(outcome: str, is_ours: bool = True) -> float:
        chosen = [pair for pair in counted if (pair[0].reason != NOT_OURS) == is_ours]
        return _seconds([pair for pair in chosen if pair[0].outcome == outcome])

    shares = {
        "in calls that gpumorph took, with loading or compiling its kernels": time_of(TAKEN),
        "in calls that it left": time_of(LEFT),
    }
    if failed_seconds := time_of(FAILED):
        shares["in calls in which it failed"] = failed_seconds
    if times_the_rest:
        shares["in functions that it does not have"] = time_of(LEFT, is_ours=False)
    if checking_seconds := sum(totals.checking_seconds for _, totals in counted):
        shares["in running the originals, and comparing"] = checking_seconds
    elsewhere = whole_seconds - sum(shares.values())
    if elsewhere >= 0:
        shares["elsewhere: imports, NumPy, other libraries and the program's own code"] = elsewhere
    lines = [f"  The whole time was {whole_seconds:.3f} s:"]
    lines += [f"  {seconds:9.3f} s {where}" for where, seconds in shares.items()]
    if elsewhere < 0:
        lines.append("  Those add up to more, since threads or processes ran side by side.")
    if not times_the_rest:
        lines.append("  accelerate(report=True) also times the functions that gpumorph lacks.")
    return lines
