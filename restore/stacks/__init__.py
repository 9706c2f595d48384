"""Reading and writing stacks: lazy volumes, axes, voxel size and channel names."""

from restore.stacks.info import RecordedOptics, StackInfo
from restore.stacks.inputs import Input, find_inputs
from restore.stacks.output.writing import BlockWriter, create_stack
from restore.stacks.reading import open_stack, read_array
from restore.stacks.stack import Stack

__all__ = [
    "BlockWriter",
    "Input",
    "RecordedOptics",
    "Stack",
    "StackInfo",
    "create_stack",
    "find_inputs",
    "open_stack",
    "read_array",
]
