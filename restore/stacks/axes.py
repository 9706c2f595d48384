"""From the axes that a file declares, or that the user gives, to positions, times, channels and depth."""

import math
import re
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks.contents import LOST, UNNAMED, Contents
from restore.text import printable

ORDER = "PTCZ"


@dataclass(frozen=True)
class Arrangement:
    table: Array  # plane numbers by position, time, channel and depth
    source: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def arrange(contents: Contents, name: str, option: str | None) -> Arrangement:
    """Settle the axes, or say why they cannot be settled. `option` is the text of --axes."""
    axes = "".join(axis for axis, size in zip(contents.axes, contents.table.shape, strict=True) if size > 1)
    table = contents.table.squeeze()
    if option is not None:
        return _as_given(contents, table, axes, name, option)
    refuse_incomplete(contents, name)
    notes = []
    if UNNAMED in axes:
        if axes.count(UNNAMED) > 1 or "Z" in axes:
            example = {2: "ZCYX, CZYX or TZYX", 3: "TZCYX"}.get(len(axes), "PTZCYX")
            raise InputError(
                f"{name} does not say what its axes are ({_spell(contents)}); name them with --axes, such as {example}"
            )
        notes.append(
            f"the unnamed axis of length {table.shape[axes.index(UNNAMED)]} is taken for Z; "
            f"if it is time, give --axes {axes.replace(UNNAMED, 'T')}YX"
        )
        axes = axes.replace(UNNAMED, "Z")
    elif "T" in axes and "Z" not in axes:
        notes.append(
            f"its {table.shape[axes.index('T')]} time points have one plane each and are treated in 2D; "
            f"if they are depths, give --axes {axes.replace('T', 'Z')}YX"
        )
    return Arrangement(_in_order(table, axes), "assumed" if notes and "Z" in axes else contents.format, tuple(notes))


def refuse_incomplete(contents: Contents, name: str) -> None:
    present = int(np.count_nonzero(contents.table != LOST))
    if contents.damage or present < contents.table.size:
        count = f"{present} of its {contents.table.size}" if present < contents.table.size else f"only {present}"
        raise InputError(
            f"{name} {contents.damage or 'has lost planes'}: {count} planes are there; "
            f"copy it again, or use what is left with --axes {_axes_of_whole_part(contents)}"
        )
    if contents.doubt:
        raise InputError(f"{name} {contents.doubt}; say what the planes are with --axes, such as ZYX or ZC2YX")


def _axes_of_whole_part(contents: Contents) -> str:
    """Give the --axes that reads the whole leading part of a stack with lost planes."""
    whole = contents.table != LOST
    present = int(np.count_nonzero(whole))
    named = [(axis, size) for axis, size in zip(contents.axes, whole.shape, strict=True) if size > 1]
    while named and whole.flat[:present].all() and len({axis for axis, _ in named}) == len(named):
        inner = math.prod(size for _, size in named[1:])
        if present >= inner:
            named[0] = (named[0][0], present // inner)
            return "".join(f"{axis}{size}" for axis, size in named).replace(UNNAMED, "Z") + "YX"
        named.pop(0)
    return f"Z{present}YX"


def _as_given(contents: Contents, table: Array, axes: str, name: str, option: str) -> Arrangement:
    letters, sizes = _parse(option)
    planes = table[table != LOST]
    incomplete = bool(contents.damage) or planes.size < table.size
    unsized = sizes.count(0)
    if contents.damage and unsized:
        refuse_incomplete(contents, name)
    given = math.prod(size for size in sizes if size)
    lengths_fit = len(letters) == len(axes) and all(s in (0, n) for s, n in zip(sizes, table.shape, strict=True))
    if not incomplete and lengths_fit:
        return Arrangement(_in_order(table, letters), "--axes")
    if not incomplete and unsized == len(letters) and "".join(letter for letter in letters if letter in axes) == axes:
        return Arrangement(_in_order(table, axes), "--axes")  # the option also names axes of length 1
    # Without a length in the option, pouring named axes into one would hide a slip of the user's.
    may_reshape = unsized < len(letters) or incomplete or bool(contents.doubt)
    if may_reshape and unsized == 1 and planes.size % given == 0:
        sizes[sizes.index(0)] = planes.size // given
    used = math.prod(sizes)
    if not (used == planes.size or (incomplete and 0 < used < planes.size)):
        raise InputError(
            f"--axes {printable(option)} does not fit {name}, which is {_spell(contents)}; give a letter for each of "
            f"these axes, or split its {planes.size} planes by giving lengths, as in ZC2YX"
        )
    warnings = (f"planes are missing; {used} are used, as --axes says",) if incomplete else ()
    return Arrangement(_in_order(planes[:used].reshape(sizes), letters), "--axes", warnings=warnings)


def _parse(option: str) -> tuple[str, list[int]]:
    """Give the letters other than YX, and their lengths (0 where none is given)."""
    text = re.sub(r"[\s,]", "", option).upper().replace("S", "C")
    match = re.fullmatch(r"((?:[PTZC](?:[1-9][0-9]{0,8})?)*)YX(C?)", text)
    parts = re.findall(r"([PTZC])([0-9]*)", match[1] + match[2]) if match else []
    letters = "".join(letter for letter, _ in parts)
    if not match or len(set(letters)) < len(letters):
        raise InputError(
            f"--axes {printable(option)} is not understood; give each of P, T, Z and C at most once, "
            "slowest first, and then YX, as in ZCYX"
        )
    return letters, [int(size or 0) for _, size in parts]


def _in_order(table: Array, axes: str) -> Array:
    """Axes of the same name merge, as channels do with the samples of a page."""
    sizes = [math.prod(size for axis, size in zip(axes, table.shape, strict=True) if axis == name) for name in ORDER]
    return table.transpose(sorted(range(len(axes)), key=lambda index: ORDER.index(axes[index]))).reshape(sizes)


def _spell(contents: Contents) -> str:
    sizes = (*contents.table.squeeze().shape, contents.planes.height, contents.planes.width)
    return "×".join(str(size) for size in sizes)
