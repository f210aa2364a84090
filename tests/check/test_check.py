"""``python -m gpumorph check``."""

import re
import sys

import pytest

from gpumorph import __main__, check
from gpumorph.backend.cpu.filters import repeats


def run(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["gpumorph", "check"])
    monkeypatch.setattr(check, "_TIMED_SIDE", {"cpu": 512, "cuda": 512})
    with pytest.raises(SystemExit) as stop:
        __main__.main()
    return stop.value.code, capsys.readouterr().out


def test_a_sound_install_passes(monkeypatch, capsys):
    code, report = run(monkeypatch, capsys)
    assert code == 0, report
    assert len(re.findall(r"(\d{3}) of \1 calls agree", report)) == 3
    assert re.search(r"cuda: .*sm_\d+", report)
    assert re.search(r"box 3, uint8 +[\d.]+ +[\d.]+", report)


@pytest.mark.parametrize("fault", ["one pixel", "exception"])
def test_a_fault_in_one_method_is_named(fault, monkeypatch, capsys):
    def faulty(step, operands, out, sound=repeats.run):
        result = sound(step, operands, out)
        if step.asked == "chords" and fault == "exception":
            raise RuntimeError("no such luck")
        if step.asked == "chords":
            result.flat[-1] = not result.flat[-1]
        return result

    monkeypatch.setattr(repeats, "run", faulty)
    monkeypatch.setattr(check, "_cases", lambda cases=check._cases: cases()[:1])
    code, report = run(monkeypatch, capsys)
    assert code == 1
    wrong = re.findall(r"WRONG .*", report)
    assert len(wrong) == 8
    assert all(re.search(r"cpu, chords: (1 values differ|RuntimeError)", line) for line in wrong)
