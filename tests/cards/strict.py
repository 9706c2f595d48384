"""Refuse on the processor what only a real card would refuse, and keep the two memories apart as a card does."""

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves


class LikeACard(TorchFunctionMode):
    def __torch_function__(self, function, types, arguments=(), keywords=None):
        name, keywords = function.__name__, keywords or {}
        if name == "as_tensor":
            result = function(*arguments, **keywords).clone()
        elif name == "cpu":
            result = arguments[0].clone()
            result.is_fetched = True
        else:
            assert name not in ("__array__", "numpy") or hasattr(arguments[0], "is_fetched"), "NumPy got a card's array"
            # An index may come from the host.
            operands = (
                (arguments[:1], arguments[2:]) if name in ("__getitem__", "__setitem__") else (arguments, keywords)
            )
            assert not any(isinstance(each, np.ndarray) for each in tree_leaves(operands)), f"{name} got a host's array"
            result = function(*arguments, **keywords)
        assert getattr(result, "dtype", None) not in (torch.float64, torch.complex128), "Apple's cards have no doubles"
        return result
