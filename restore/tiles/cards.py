"""Find the graphics cards that may be used. PyTorch takes seconds to import, so only `usable` does that."""

import functools
import importlib.metadata
import logging
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from restore.compute import devices
from restore.errors import InputError, WorkError
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters, Stopping
from restore.objective.regularisation import Regularisation
from restore.settings import Settings
from restore.solving.volume import solve
from restore.text import cause_of

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

# Voxels times least iterations, for one core: about the five seconds that PyTorch and a card take to start, twice over.
_WORTH_A_START = 4e8
# Memory feeds no more cores than this.
_MOST_CORES = 16
# Of a card's free memory. The rest is for the transforms' working space, and for what the allocator leaves in pieces.
_SHARE_OF_CARD = 0.85
# Of the result's norm, which is 40 dB.
_AGREEMENT = 0.01
_INSTALL = (
    "in the clone, run uv tool install '.[gpu]' or pip install '.[gpu]'; on Windows, uv tool install \".[gpu]\" "
    "--torch-backend auto, or take the pip command for CUDA from pytorch.org"
)


@dataclass(frozen=True)
class Card:
    # As PyTorch knows it, and as its maker does.
    name: str
    label: str

    def free_bytes(self) -> int:
        """Count what a solve may take, once PyTorch has given back what it only keeps at hand."""
        torch = sys.modules["torch"]
        if self.name == "mps":
            torch.mps.empty_cache()
            free = torch.mps.recommended_max_memory() - torch.mps.driver_allocated_memory()
        else:
            torch.cuda.empty_cache()
            free = torch.cuda.mem_get_info(self.name)[0]
        return int(_SHARE_OF_CARD * free)


def is_worth_a_start(voxel_iterations: float, cores: int) -> bool:
    return voxel_iterations >= _WORTH_A_START * min(cores, _MOST_CORES)


@functools.cache
def usable(device: str) -> tuple[Card, ...]:
    """List the cards of this --device that agree with the processor. Only `auto` may find none."""
    try:
        present = _present(device)
    except (ImportError, OSError) as error:
        if device == "auto":
            return ()
        raise InputError(
            f"--device {device} needs PyTorch, the extra mmrestore[gpu] ({cause_of(error)}); {_INSTALL}"
        ) from error
    if not present and device != "auto":
        machine = "a Mac with Apple silicon and macOS 14" if device == "mps" else "an NVIDIA card and its driver"
        raise InputError(
            f"--device {device} finds no card; it needs {machine}, and a PyTorch built for that: {_INSTALL}"
        )
    faults = {card: fault for card in present if (fault := _fault_of(card))}
    for card, fault in faults.items():
        if device != "auto" and len(faults) == len(present):
            raise InputError(
                f"the {card.label} {fault}; close other programs that use it, update its driver and PyTorch, or give "
                "--device cpu"
            )
        logger.warning("the %s is not used, since it %s", card.label, fault)
    return tuple(card for card in present if card not in faults)


def ran_out(error: Exception) -> bool:
    """PyTorch has a class for this, but its transforms, its products and Apple's cards say it only in words."""
    return any(words in str(error) for words in ("out of memory", "ALLOC_FAILED"))


def called_on_a_card(device: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function whose solves are small, on this machine's first card if that has room for them."""
    card = usable(device)[0]
    try:
        with devices.using(card.name):
            return function(*arguments)
    except WorkError:
        raise
    except RuntimeError as error:
        if not ran_out(error):
            raise failure_of(card, error) from error
    return function(*arguments)


def failure_of(card: Card, error: Exception) -> WorkError:
    return WorkError(f"the {card.label} failed ({cause_of(error)}); run again, or with --device cpu")


def _present(device: str) -> list[Card]:
    if device == "auto" and importlib.metadata.version("torch").endswith("+cpu"):
        return []
    torch = importlib.import_module("torch")
    if device != "mps" and torch.cuda.is_available():
        return [Card(f"cuda:{index}", torch.cuda.get_device_name(index)) for index in range(torch.cuda.device_count())]
    return [Card("mps", "Apple GPU")] if device != "cuda" and torch.backends.mps.is_available() else []


def _fault_of(card: Card) -> str | None:
    """Restore a small stack there and here, through every kind of operation that a step has."""
    rng = np.random.default_rng(0)
    kernels = np.exp(-np.square(np.indices((5, 7, 7)).T - (2, 3, 3)).sum(axis=-1).T / 3)
    kernels = (kernels / kernels.sum()).astype(np.float32)[None]
    observed = rng.poisson(60 + 50 * np.sin(np.indices((8, 24, 32)).sum(axis=0) / 2)).astype(np.float32)
    parameters = Parameters(Detector(0.0, 1.0, 1.0), math.sqrt(60), Regularisation(0.125), Stopping(0.0, 0, 16))
    expected = solve(observed, kernels, Settings(), parameters).image
    try:
        with devices.using(card.name):
            error = np.linalg.norm(solve(observed, kernels, Settings(), parameters).image - expected)
    except (RuntimeError, TypeError) as failure:  # Apple's cards refuse a kind of number with the second
        return f"fails on a small trial ({cause_of(failure)})"
    return None if error <= _AGREEMENT * np.linalg.norm(expected) else "disagrees with the processor on a small trial"
