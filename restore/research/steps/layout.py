"""How a stack is cut into blocks, and the cores into processes and threads."""

from dataclasses import dataclass

# Below this, the penalties' two extra planes and the messages weigh too much on a step.
_THINNEST = 4
# The fewest for which two workers can go round and round without holding neighbours.
_FEWEST_BLOCKS = 5
# This keeps the blocks under way apart, and bounds the workers' temporaries.
_BLOCKS_PER_PROCESS = 4


@dataclass(frozen=True)
class Layout:
    blocks: tuple[slice, ...]
    processes: int
    threads: int = 1


def slabs(planes: int, reach: int, block_planes: int | None = None) -> tuple[slice, ...]:
    """Give nearly equal blocks, for a blur that spreads a block over `reach` more planes.

    A step blurs those planes too, so by default a block is at least as thick: the waste is then at most half.
    """
    count = -(-planes // block_planes) if block_planes else max(planes // max(reach, _THINNEST), _FEWEST_BLOCKS)
    count = min(count, planes)
    return tuple(slice(planes * index // count, planes * (index + 1) // count) for index in range(count))


def plan(planes: int, reach: int, cores: int, block_planes: int | None = None) -> Layout:
    """Plan as many processes as the blocks have room for; the other cores become their threads.

    Whoever chooses the blocks may have a process for each.
    """
    blocks = slabs(planes, reach, block_planes)
    room = min(cores, len(blocks) if block_planes else -(-len(blocks) // _BLOCKS_PER_PROCESS))
    processes = max(range(1, room + 1), key=lambda count: (count * (cores // count), count))
    return Layout(blocks, processes, cores // processes)
