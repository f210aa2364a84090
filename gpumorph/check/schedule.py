"""Which stages run on this machine, with the most telling first."""

from typing import NamedTuple

from gpumorph.check import machine as machines
from gpumorph.check.cases import CheckStage, Finding
from gpumorph.check.machine import Machine
from gpumorph.check.stages import (
    compiling,
    huge,
    libraries,
    programs,
    rivals,
    stress,
    times,
    transfers,
    twins,
    values,
)

_PLAIN = (values, times, rivals)
_THOROUGH = (compiling, values, times, stress, transfers, libraries, twins, programs, huge, rivals)


class Schedule(NamedTuple):
    machine: Machine
    stages: list[CheckStage]
    cuda_kernels: list[str]  # the names of all kernels, or none if CUDA is not usable


def draw_up(is_thorough: bool, cuda_problem: str = "") -> Finding:
    """Return the schedule among a finding's facts.

    Starting CUDA may hang or crash, so this function runs in a child process, as any case does.
    """
    machine = machines.describe(cuda_problem)
    modules = _THOROUGH if is_thorough else _PLAIN
    stages = [module.stage(machine) for module in modules]
    kernels = _cuda_kernels() if machine.can_run("cuda") else []
    return Finding("agrees", facts={"schedule": Schedule(machine, stages, kernels)})


def _cuda_kernels() -> list[str]:
    from gpumorph.backend.cuda import kernel

    return sorted(each.name for module in kernel.declared() for each in module.kernels)
