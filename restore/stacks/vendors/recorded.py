"""Acquisitions that hold fewer planes than were planned: stopped early, or with a channel at some depths only."""

from dataclasses import replace

import numpy as np

from restore.arrays import Array
from restore.stacks.contents import Contents


def as_far_as_recorded(contents: Contents, present: Array) -> Contents:
    """Leave out the times, positions and depths that were never reached. `present` has the table's shape."""
    if not present.any():
        raise ValueError("it holds no plane")
    kept = tuple(
        slice(None if axis == "C" else int(indices.max()) + 1)
        for axis, indices in zip(contents.axes, np.nonzero(present), strict=True)
    )
    table, warnings = contents.table[kept], []
    if table.size < present.size:
        warnings.append(
            f"its acquisition was stopped early; {table.size} of the {present.size} planned planes are read"
        )
    if lacking := np.count_nonzero(~present[kept]):
        warnings.append(f"{lacking} of its {table.size} planes were never recorded, and are read as zeros")
    return replace(contents, table=table, warnings=(*contents.warnings, *warnings))
