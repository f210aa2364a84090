"""The times to set the GPU's beside: those of our CPU backend, and of other libraries' kernels."""

import functools

from gpumorph.check import clocks, peers
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine
from gpumorph.check.stages import times, values
from gpumorph.check.workload import Example, placed


def stage(machine: Machine) -> CheckStage:
    cases = []
    chosen = [each for _, each in times.examples(machine.scale, "cpu") if each.method == "auto"]
    if machine.can_run("cpu"):
        for example in chosen:
            run = functools.partial(time_the_cpu, example)
            cases.append(Case(example.name, "cpu", "all", run, example.subject))
    if machine.can_run("cuda"):
        for library, calls in peers.CALLS.items():
            for example in chosen:
                if example.workload.name in calls:
                    run = functools.partial(time_a_peer, example, library)
                    cases.append(Case(example.name, backend=library, family="all", run=run))
    return CheckStage("rivals", cases, processes=1, weight=3)


def time_the_cpu(example: Example) -> Finding:
    # The reference would take minutes on the large image, so it judges a small one.
    rank = len(example.shape)
    small = example._replace(shape=values.SMALL_SHAPES[rank][0])
    finding = values.compare(small, "cpu")
    if finding.outcome != "agrees":
        return finding
    call = functools.partial(example.run, example.inputs(), "cpu")
    call()  # The first call may compile, so it is not timed.
    return Finding("agrees", facts=clocks.on_the_cpu(call))


def time_a_peer(example: Example, library: str) -> Finding:
    peer = peers.CALLS[library][example.workload.name]
    try:
        peer.imported()  # A missing library should not cost the making of an image.
        inputs = placed(example.inputs(), "cuda")
        call = peer.prepared(inputs)
    except peers.Unavailable as error:
        return Finding("skipped", str(error))
    wrong = peers.difference(example.workload, call(), example.run(inputs, "cuda"))
    if wrong:
        return Finding("differs", wrong)
    return Finding("agrees", facts=clocks.on_the_gpu(call))
