"""Which block a free worker gets (Fest, 2023, section 5.5.1.4). No process and no clock: only the rule."""

from collections import deque
from collections.abc import Iterable


def far_apart(blocks: int, workers: int) -> list[int]:
    """An order in which blocks that go out one after the other lie as far apart as the stack allows."""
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
        """The next block, or None if the worker must wait."""
        if not self._free or self._is_full():
            return None
        block = self._free.popleft()
        for others in self._overlaps.values():
            others.append(block)
        self._overlaps[block] = list(self._overlaps)
        return block

    def may_finish(self, block: int) -> bool:
        return True

    def finish(self, block: int) -> list[int]:
        """Free the block, and return the blocks whose steps shared time with its step, once for each step."""
        self._free.append(block)
        return self._overlaps.pop(block)

    def _is_full(self) -> bool:
        # Any step that shares time with another may finish before it.
        return any(len(others) >= self.max_delay for others in self._overlaps.values())


class HoldingSchedule(Schedule):
    """Keeps the bound by holding back finished steps instead, which under a tight bound keeps more workers busy."""

    def may_finish(self, block: int) -> bool:
        """Whether every older step can be overtaken once more, and still wait for those that are older again."""
        under_way = list(self._overlaps)
        for rank, older in enumerate(under_way[: under_way.index(block)]):
            delay = len(self._overlaps[older]) - (len(under_way) - 1)
            if delay + rank >= self.max_delay:
                return False
        return True

    def _is_full(self) -> bool:
        return len(self._overlaps) > self.max_delay
