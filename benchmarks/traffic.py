"""Count what PyTorch's operations ask of a card's memory."""

import weakref

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

_MOVING_NOTHING = ("empty", "new_empty", "lift_fresh", "_unsafe_view")


class Traffic(TorchDispatchMode):
    """An operation reads each of its arguments once and writes its result once. A card's FFTs take several passes."""

    def __init__(self) -> None:
        super().__init__()
        self._held: dict[int, int] = {}
        self.peak = 0
        self.reset()

    @property
    def held(self) -> int:
        return sum(self._held.values())

    def reset(self) -> None:
        self.operations = self.moved = self.fetched = 0

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result, name = function(*arguments, **keywords or {}), function.overloadpacket.__name__
        read, written = ([each for each in tree_leaves(part) if torch.is_tensor(each)] for part in (arguments, result))
        if not (function.is_view or name in _MOVING_NOTHING):
            read = read[name in ("copy_", "fill_") :]
            self.operations += 1
            self.moved += sum({each.data_ptr(): each.nbytes for each in read}.values())
            self.moved += sum(each.nbytes for each in written)
            # Sums are stacked to be fetched.
            self.fetched += result.nbytes if name == "stack" and result.ndim == 1 else 0
        for storage in (each.untyped_storage() for each in written):
            if storage.data_ptr() not in self._held:
                self._held[storage.data_ptr()] = storage.nbytes()
                weakref.finalize(storage, self._held.pop, storage.data_ptr(), None)
        self.peak = max(self.peak, self.held)
        return result
