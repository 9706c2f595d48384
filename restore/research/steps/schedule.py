"""Which block a free worker gets (Fest, 2023, section 5.5.1.4). No process and no clock: only the rule."""

from collections import deque
from collections.abc import Iterable


def far_apart(blocks: int, workers: int) -> list[int]:
    """Give an order in which blocks that go out one after the other lie as far apart as the stack allows."""
    spacing = max(1, blocks // workers)
    return sorted(range(blocks), key=lambda block: block % spacing)


class Schedule:
    """The oldest free block goes out next, nobody else gets it meanwhile, and no step is delayed beyond `max_delay`.

    A step's delay is the number of other steps that finish while it is under way. `order` is that of the first pass.
    """

    def __init__(self, order: Iterable[int], max_delay: int) -> None:
        self.max_delay = max_delay
        self._free = deque(order)
        # For each block under way, the others that have been under way at the same time.
        self._overlaps: dict[int, list[int]] = {}

    def take(self) -> int | None:
        """Give the next block, or None if the worker must wait."""
        if not self._free or len(self._overlaps) > self.max_delay:
            return None
        block = self._free.popleft()
        for others in self._overlaps.values():
            others.append(block)
        self._overlaps[block] = list(self._overlaps)
        return block

    def may_finish(self, block: int) -> bool:
        """Tell whether every older step can be overtaken once more, and still wait for those that are older again."""
        under_way = list(self._overlaps)
        delays = [len(self._overlaps[older]) - (len(under_way) - 1) for older in under_way[: under_way.index(block)]]
        return all(delay + rank < self.max_delay for rank, delay in enumerate(delays))

    def finish(self, block: int) -> list[int]:
        """Free the block, and return the blocks whose steps shared time with its step, once for each step."""
        self._free.append(block)
        return self._overlaps.pop(block)
