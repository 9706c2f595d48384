"""PyTorch's own processor code stands for a card. All tests here are skipped without PyTorch."""

import importlib.util

import pytest

from restore.tiles import cards


def pytest_runtest_setup(item):
    if not importlib.util.find_spec("torch"):
        pytest.skip("PyTorch is not installed")


@pytest.fixture
def torch():
    import torch

    torch.set_num_threads(1)
    return torch


@pytest.fixture
def plug_in(monkeypatch, torch):
    """Give the machine so many cards, each with so many free bytes."""

    def plug_in(count=1, free_bytes=2**33):
        present = [cards.Card(f"cpu:{index}", f"card {index}") for index in range(count)]
        monkeypatch.setattr(cards, "_present", lambda device: present)
        monkeypatch.setattr(cards.Card, "free_bytes", lambda self: free_bytes)
        cards.usable.cache_clear()

    yield plug_in
    cards.usable.cache_clear()
