"""What --device does on a machine without PyTorch; `tests/cards` has the rest."""

import sys

import pytest

from restore.tiles import cards
from tests.cli.running import refusal, succeed
from tests.cli.stacks import QUICK, names, write


@pytest.fixture(autouse=True)
def without_pytorch(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    cards.usable.cache_clear()
    write("cells.tif")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--device", "cuda"), "needs PyTorch"),
        (("--device", "mps"), "uv tool install '.[gpu]'"),
        (("--device", "gpu"), "choose from auto, cpu, cuda, mps"),
        (("--device", "cuda", "--backend", "qmm"), "only the default backend"),
    ],
)
def test_a_card_that_cannot_be_had_is_refused(options, words, folder):
    assert words in refusal("restore", "cells.tif", *QUICK, *options)
    assert names(folder) == ["cells.tif"]


def test_auto_looks_for_no_card_for_a_small_job_and_says_nothing_if_it_finds_none(monkeypatch):
    succeed("restore", "cells.tif", *QUICK)
    assert cards.usable.cache_info().misses == 0
    monkeypatch.setattr(cards, "_WORTH_A_START", 0)
    monkeypatch.setattr("restore.tiles.engine._PYTORCH_BYTES", 0)
    assert "PyTorch" not in succeed("restore", "cells.tif", *QUICK, "--overwrite").stderr
    assert cards.usable.cache_info().misses == 1
