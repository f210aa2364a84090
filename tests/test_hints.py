"""What a user's type checker makes of the public signatures."""

import inspect
import re
import textwrap
import typing

import pytest

import gpumorph as gm
from gpumorph import hints
from tests.support import process

PROGRAM = textwrap.dedent("""
    from typing import Any, assert_type

    import numpy as np
    from numpy.typing import NDArray

    import gpumorph as gm
    from gpumorph import ndimage

    class Tensor:
        def __dlpack__(self) -> Any: ...

    x: NDArray[np.uint8]
    t: Tensor
    Array = NDArray[Any]

    assert_type(gm.erode(x, gm.disk(2), mode="reflect", method="chords", backend="cpu"), Array)
    assert_type(gm.opening([[1, 2]], axes=(np.int64(0), 1)), Array)
    assert_type(gm.gradient(t, kind="inner"), Tensor)
    assert_type(gm.isotropic_erode(t, 2.5), Tensor)
    assert_type(gm.reconstruct(marker=x, mask=x, by="erosion", method="queue"), Array)
    assert_type(gm.distance_transform(x, metric="cityblock"), Array)
    assert_type(gm.distance_transform(t, return_indices=True), tuple[Tensor, Tensor])
    assert_type(ndimage.grey_erosion(x, 3, mode=["wrap", "nearest"]), Array)
    assert_type(gm.label(t, return_count=True), tuple[Tensor, Tensor])
    assert_type(gm.expand_labels(x, 3), Array)
    gm.erode(x, mode="reflct")  # refused
    gm.erode(x, method="queue")  # refused
    gm.erode(x, nan_policy="skip")  # refused
    gm.erode(x, iteration=2)  # refused
    gm.erode(None)  # refused
    gm.gradient(x, kind="thick")  # refused
    gm.fill_holes(x, method="van_herk")  # refused
    gm.reconstruct(x, x, by="opening")  # refused
    gm.negate(x, backend="gpu")  # refused
    gm.config(backend="gpu")  # refused
    gm.distance_transform(x, metric="manhattan")  # refused
    gm.h_maxima(x, 3).shap  # refused
    ndimage.grey_erosion(x, 3, mode="reflct")  # refused
""")


def test_mypy_sees_arrays_and_words(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    source = """
        from mypy import api
        print(*api.run(["--follow-imports=silent", "--config-file=", "program.py"]))
    """
    printed = process.script(source, cwd=tmp_path, MYPYPATH=str(process.ROOT))
    lines = PROGRAM.splitlines()
    refused = {lines[int(number) - 1] for number in re.findall(r"program.py:(\d+): error", printed)}
    assert refused == {line for line in lines if line.endswith("# refused")}, printed


PROTOCOLS = {
    "reference": "gpumorph.backend.protocol.HostPrimitive",
    "cpu": "gpumorph.backend.protocol.HostPrimitive",
    "cuda": "gpumorph.backend.cuda.backend.CudaPrimitive",
    "chunked": "gpumorph.backend.chunked.ChunkedPrimitive",
}


def primitives(backend):
    """Yield the name of each module of a backend that runs steps. No list of them is kept."""
    folder = process.ROOT / "gpumorph/backend" / backend
    for path in sorted([*folder.glob("*/*.py"), *folder.glob("pointwise.py")]):
        if "kernels" not in path.parts and re.search(r"(?m)^def run\(", path.read_text()):
            yield ".".join(path.relative_to(process.ROOT).with_suffix("").parts)


def test_mypy_holds_each_primitive_to_its_protocol(tmp_path):
    pytest.importorskip("mypy")
    pairs = [(name, kind) for backend, kind in PROTOCOLS.items() for name in primitives(backend)]
    assert len(pairs) > 60
    wrong = "gpumorph.backend.cpu.threads", PROTOCOLS["cpu"]  # Its `run` takes something else.
    lines = [
        f"import {name}, {kind.rpartition('.')[0]}; _{number}: {kind} = {name}"
        for number, (name, kind) in enumerate([wrong, *pairs])
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    source = """
        from mypy import api
        print(*api.run(["--follow-imports=silent", "--config-file=", "program.py"]))
    """
    printed = process.script(source, cwd=tmp_path, MYPYPATH=str(process.ROOT))
    assert re.findall(r"program.py:(\d+): error", printed) == ["1"], printed


def test_no_operator_takes_a_word_as_any_string():
    operators = [f for name in gm.__all__ if hasattr(f := getattr(gm, name), "_function")]
    assert len(operators) > 25
    for operator in operators:
        first, *others = inspect.signature(operator).parameters.values()
        assert first.annotation == hints.Image[hints.ArrayT], operator
        for parameter in others:
            if isinstance(parameter.default, str):
                assert parameter.default in typing.get_args(parameter.annotation), operator
