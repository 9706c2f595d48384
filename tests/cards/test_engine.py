import json
import threading
from dataclasses import replace

import distributed
import numpy as np
import pytest
import tifffile

from restore.compute import devices
from restore.errors import InputError, WorkError
from restore.estimation import trial_solve
from restore.solving import volume
from restore.tiles import Checkpoint, Engine, cards, job, keep_checkpoint
from restore.tiles.planner import CardRoom, plan_tiles
from tests.cli.running import refusal, succeed
from tests.cli.stacks import FWHM, QUICK, write
from tests.restore.reference import distance
from tests.restore.tiles import tiled
from tests.restore.tiles.tiled import KERNELS, SHAPE, restore_on

pytestmark = pytest.mark.slow
# Tiles agree with the whole only once both have settled.
ON_A_CARD = replace(tiled.DETECTOR, device="cuda")
WHOLE = plan_tiles(SHAPE, KERNELS, ON_A_CARD, 2**40, card=CardRoom(2**40, 1)).card_bytes


@pytest.fixture
def solves(monkeypatch):
    """Each tile is first shown to these functions."""
    watchers = []

    def solve(observed, **others):
        for watcher in watchers:
            watcher(observed)
        return volume.solve(observed, **others)

    monkeypatch.setattr(job, "solve", solve)
    return watchers


def test_the_command_calibrates_and_restores_on_the_card(folder, plug_in, monkeypatch):
    plug_in()
    write("cells.tif")
    succeed("restore", "cells.tif", "--fwhm", FWHM, "-o", "cpu.tif", "--device", "cpu")
    places, build = [], trial_solve.fused_problem
    monkeypatch.setattr(trial_solve, "fused_problem", lambda *each: places.append(devices.current()) or build(*each))
    records = "--summary", "run.json", "--save-calibration", "kept.json", "--report", "run.html"
    told = succeed("restore", "cells.tif", "--fwhm", FWHM, "-o", "card.tif", "--device", "CUDA", *records).stderr
    assert "restoring on the card 0" in told
    assert set(places) == {"cpu:0"}
    assert distance(tifffile.imread("card.tif"), tifffile.imread("cpu.tif")) < 0.01
    [volume] = json.loads((folder / "run.json").read_text())["stacks"][0]["channels"][0]["volumes"]
    assert volume["device"] == "card 0"
    assert "cuda" not in (folder / "kept.json").read_text()
    assert "of a card" in succeed("restore", "cells.tif", *QUICK, "--device", "cuda", "--dry-run").stdout


def test_tiles_fit_the_card_and_several_cards_share_them_while_the_next_is_read(plug_in, solves):
    plug_in(2, WHOLE // 3)
    together, places, events = threading.Barrier(2, timeout=20), [], []

    def meet(observed):
        places.append(devices.current())
        # After the leading tile, each card must hold one while a third is read.
        if len(places) in (2, 3):
            together.wait()
            assert read_ahead.wait(20)

    class Volume:
        shape, dtype = SHAPE, tiled.stack().dtype

        def __getitem__(self, region):
            events.append(len(part := tiled.stack()[region]) > 1)
            if sum(events) == 4:
                read_ahead.set()
            return part

    read_ahead = threading.Event()
    solves.append(meet)
    image, outcome = tiled.restore(ON_A_CARD, Volume())
    assert outcome.tiles == len(places) >= 4
    assert set(places) == {"cpu:0", "cpu:1"}
    solves.clear()
    assert distance(image, tiled.restore(tiled.DETECTOR)[0]) < 0.05


@pytest.mark.parametrize("share", [0.3, 0.0], ids=["smaller tiles", "the processor"])
def test_running_out_of_memory_loses_nothing(share, plug_in, solves, torch):
    plug_in(1, WHOLE // 2 if share else 2**33)
    expected, whole = tiled.restore(tiled.DETECTOR)

    def run_out(observed):
        if devices.current() and observed.size > share * np.prod(SHAPE):
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    solves.append(run_out)
    image, outcome = tiled.restore(ON_A_CARD)
    assert outcome.statistics.device == ("card 0" if share else "cpu")
    assert distance(image, expected) < 0.05
    assert outcome.check.recorded / outcome.check.voxels == pytest.approx(
        whole.check.recorded / whole.check.voxels, 0.2
    )
    assert 0.7 * whole.check.voxels < outcome.check.voxels <= np.prod(SHAPE)


def test_another_fault_of_the_card_is_one_line_and_under_auto_costs_nothing(plug_in, solves, caplog):
    def fail(observed):
        if devices.current():
            raise RuntimeError("CUDA error: unspecified launch failure\nCompile with `TORCH_USE_CUDA_DSA`")

    plug_in()
    solves.append(fail)
    with pytest.raises(WorkError, match=r"^the card 0 failed \(CUDA error: unspecified launch failure\); .*cpu$"):
        tiled.restore(ON_A_CARD)
    image, _ = restore_on(Engine(tiled.DETECTOR, 2**33, stacks=10**4))
    assert "launch failure), so the processor takes over" in caplog.text
    np.testing.assert_array_equal(image, tiled.restore(tiled.DETECTOR)[0])


def test_a_fault_of_the_card_in_a_trial_is_one_line_too(plug_in):
    def fail():
        raise RuntimeError("CUDA error: unspecified launch failure\nCompile with `TORCH_USE_CUDA_DSA`")

    plug_in()
    with pytest.raises(WorkError, match=r"^the card 0 failed \(CUDA error: unspecified launch failure\); .*cpu$"):
        Engine(ON_A_CARD).run(fail)


def test_a_report_is_written_though_its_tile_had_to_be_cut(folder, plug_in, solves):
    def run_out(observed):
        if observed.size == np.prod(SHAPE):
            raise RuntimeError("MPS backend out of memory")

    plug_in()
    solves.append(run_out)
    write("cells.tif", tiled.stack())
    assert "smaller tiles" in succeed("restore", "cells.tif", *QUICK, "--device", "mps", "--report", "run.html").stderr
    assert "<img" in (folder / "run.html").read_text()


def test_an_interrupted_run_resumes_though_the_free_memory_has_changed(plug_in, tmp_path):
    def interrupt(share, job):
        if Checkpoint(tmp_path / "out.tif").count() == 2:
            raise KeyboardInterrupt

    plug_in(1, WHOLE // 3)
    with pytest.raises(KeyboardInterrupt), keep_checkpoint(tmp_path / "out.tif") as checkpoint:
        restore_on(Engine(ON_A_CARD), checkpoint=checkpoint, on_progress=interrupt)
    assert not any(thread.name.startswith("card") for thread in threading.enumerate())
    plug_in(1, WHOLE)
    with keep_checkpoint(tmp_path / "out.tif") as checkpoint:
        assert restore_on(Engine(ON_A_CARD), checkpoint=checkpoint)[1].resumed == 2


def test_auto_takes_a_card_only_for_a_large_job_and_only_if_it_agrees(plug_in, monkeypatch, caplog):
    def device(stacks):
        return restore_on(Engine(tiled.QUICK, 2**33, stacks))[1].statistics.device

    plug_in()
    assert (device(1), device(10**4)) == ("cpu", "card 0")
    plug_in()
    fetch = devices.fetch
    monkeypatch.setattr(devices, "fetch", lambda values: fetch(values if devices.is_on_host(values) else 1.02 * values))
    assert device(10**4) == "cpu"
    assert "card 0 is not used, since it disagrees" in caplog.text
    with pytest.raises(InputError, match="disagrees"):
        Engine(ON_A_CARD)


def test_a_cluster_s_workers_use_their_own_cards(plug_in):
    plug_in(1, WHOLE // 3)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        image, outcome = tiled.restore(replace(ON_A_CARD, scheduler=cluster.scheduler_address))
    assert outcome.statistics.device == "card 0"
    assert distance(image, tiled.restore(tiled.DETECTOR)[0]) < 0.05


def test_a_missing_card_gets_one_line_with_the_cure(folder, torch, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    cards.usable.cache_clear()
    line = refusal("restore", write("cells.tif"), *QUICK, "--device", "cuda")
    assert all(words in line for words in ("finds no card", ".[gpu]", "on Windows"))
    assert sorted(path.name for path in folder.iterdir()) == ["cells.tif"]


def test_nvidia_s_cards_are_listed_with_their_free_memory(torch, monkeypatch):
    answers = {"is_available": True, "device_count": 2, "get_device_name": "H100", "mem_get_info": (1000, 4000)}
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    present = cards._present("cuda")
    assert [(card.name, card.label, card.free_bytes()) for card in present][1:] == [("cuda:1", "H100", 850)]
