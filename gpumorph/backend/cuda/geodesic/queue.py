"""Reconstruction by the queue of the frontier, until that is empty."""

from gpumorph.backend.cuda.filters import frontier
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.geodesic.steps import Reconstruct


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    field = Field(writer, step, operands[0], operands[1])
    frontier.advance(writer, field, None)
    return field.result(writer)
