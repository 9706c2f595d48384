"""What the names in a folder of single planes say about their order."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from restore.stacks.contents import UNNAMED

_LABELS = {
    **dict.fromkeys(("z", "zs", "zstep", "zstack", "zslice", "zplane", "zpos", "slice", "plane", "depth"), "Z"),
    **dict.fromkeys(("t", "tp", "time", "timepoint", "frame", "cycle"), "T"),
    **dict.fromkeys(("c", "ch", "chn", "chan", "channel", "w", "wave"), "C"),
    **dict.fromkeys(("pos", "position", "xy", "site", "well", "field", "fov", "tile"), "P"),
}
# Micro-Manager 1.4: img_TIME_CHANNEL_Z, where the channel's name may hold anything.
_MICRO_MANAGER = re.compile(r"img_([0-9]{9})_(.*)_([0-9]{3,})")
_Value = float | str


@dataclass(frozen=True)
class Naming:
    axes: str
    sizes: tuple[int, ...]
    places: dict[str, tuple[int, ...]]  # each name's index along each axis; names that follow no pattern are absent
    words: tuple[str, ...]  # what the names call the entries of an axis that is not numbered
    gap: str  # a number that is missing from a sequence


def natural_order(name: str) -> list[tuple[int, str]]:
    """Give a sort key that puts z2 before z10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def read_names(names: Sequence[str]) -> Naming | None:
    """Give the axes along which the names run, or None if they look like those of unrelated pictures."""
    fields = {name: _fields(name) for name in names}
    length, count = Counter(map(len, fields.values())).most_common(1)[0]
    fields = {name: parts for name, parts in fields.items() if len(parts) == length}
    columns = [
        (parts[0][0] if len({axis for axis, _ in parts}) == 1 else UNNAMED, [value for _, value in parts])
        for parts in zip(*fields.values(), strict=True)
    ]
    columns = [(axis, values) for axis, values in columns if len(set(values)) > 1]
    numbered = [(axis, values) for axis, values in columns if isinstance(values[0], float)]
    says_depth = any(axis == "Z" for axis, _ in numbered)
    loose = count < len(names) or any(axis == UNNAMED and isinstance(values[0], str) for axis, values in columns)
    if not numbered or (loose and not says_depth) or all(axis == "P" for axis, _ in numbered):
        return None
    # Where one number tells all the files apart, the rest are time stamps, serial numbers and the like.
    if unique := [column for column in numbered if len(set(column[1])) == count]:
        columns = [min(unique, key=lambda column: column[0] != "Z")]
    elif says_depth:
        columns = [column for column in columns if not _follows_another(column, columns)]
    entries = [sorted(set(values)) for _, values in columns]
    sizes = tuple(map(len, entries))
    indices = [{value: index for index, value in enumerate(values)} for values in entries]
    rows = zip(
        *([index[value] for value in values] for index, (_, values) in zip(indices, columns, strict=True)), strict=True
    )
    places = dict(zip(fields, rows, strict=True))
    if len(set(places.values())) < count or (math.prod(sizes) > count and not says_depth):
        return None
    axes = "".join(axis for axis, _ in columns)
    words = next((_differences(list(map(str, values))) for values in entries if isinstance(values[0], str)), ())
    gaps = (_gap(values) for axis, values in zip(axes, entries, strict=True) if axis in ("Z", UNNAMED))
    return Naming(axes, sizes, places, words, next(filter(None, gaps), ""))


def _fields(name: str) -> list[tuple[str, _Value]]:
    """Give the name's words and numbers in turn, each with the axis that it seems to stand for."""
    if match := _MICRO_MANAGER.fullmatch(name):
        return [("T", float(match[1])), ("C", match[2]), ("Z", float(match[3]))]
    # A dash is a minus sign only after a separator of its own, as in z_-1.5.
    parts = re.split(r"((?:(?<=[_= ])-)?[0-9]+(?:\.[0-9]+)?)", name)
    fields: list[tuple[str, _Value]] = []
    for word, number in zip(parts[::2], parts[1::2], strict=False):
        label = re.search(r"([A-Z]?[a-z]*|[A-Z]+)[ _=-]?$", word[-16:])
        whole = re.sub(r"[ _=-]$", "", word).rpartition("_")[2].lower()
        axis = _LABELS.get(whole) or _LABELS.get(label[1].lower() if label else "", UNNAMED)
        fields += [(UNNAMED, word), (axis, float(number))]
    return [*fields, (UNNAMED, parts[-1])]


def _follows_another(column: tuple[str, list[_Value]], columns: list[tuple[str, list[_Value]]]) -> bool:
    """Say whether a part of the name only repeats an earlier one, as the dye does the number in w1DAPI and w2GFP."""
    earlier = itertools.takewhile(lambda other: other is not column, columns)
    return column[0] == UNNAMED and any(
        len(set(zip(values, column[1], strict=True))) == len(set(values)) for _, values in earlier
    )


def _differences(texts: list[str]) -> tuple[str, ...]:
    """Give the texts without the words that they all share."""
    words = [re.split(r"[ _]+", text) for text in texts]
    shared = set.intersection(*map(set, words))
    return tuple(" ".join(word for word in each if word not in shared) for each in words)


def _gap(values: list[_Value]) -> str:
    """Give the first number left out of a count that otherwise goes in even steps."""
    numbers = [int(value) for value in values if isinstance(value, float) and value.is_integer()]
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    least = min(steps, default=0)
    if len(numbers) < len(values) or any(step % least for step in steps) or 2 * steps.count(least) < len(steps):
        return ""
    return next((str(number + least) for number, step in zip(numbers, steps, strict=False) if step > least), "")
