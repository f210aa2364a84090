"""Reconstruction by the frontier's queue of pixels, which runs until it is empty."""

from gpumorph.backend.cuda.filters import frontier
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.geodesic.steps import Reconstruct


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    field = Field(writer, step, operands[0], operands[1])
    frontier.advance(writer, field, steps=None)
    return field.result(writer)
