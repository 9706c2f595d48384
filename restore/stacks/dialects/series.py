"""Choosing among the unlike images of one file."""

from collections.abc import Sequence

from restore.errors import InputError


def choose_series(shapes: Sequence[str], voxels: Sequence[int], series: int | None, name: str) -> int:
    """Give the index of the image asked for, or else of the largest."""
    if series is None:
        return voxels.index(max(voxels))
    if not 1 <= series <= len(shapes):
        raise InputError(f"{name} has no series {series}; choose from {_listed(shapes, range(len(shapes)))}")
    return series - 1


def left_out_note(shapes: Sequence[str], used: Sequence[int]) -> tuple[str, ...]:
    others = sorted(set(range(len(shapes))) - set(used))
    note = f"images of another size or kind are left out; choose one with --series: {_listed(shapes, others)}"
    return (note,) if others else ()


def _listed(shapes: Sequence[str], indices: Sequence[int]) -> str:
    return ", ".join(f"{index + 1} ({shapes[index]})" for index in indices[:8]) + (", ..." if len(indices) > 8 else "")
