import errno
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from restore.tiles import Checkpoint, Engine, Job, keep_checkpoint
from restore.tiles.checkpoint import VERSION
from tests.restore.tiles import tiled
from tests.restore.tiles.tiled import KERNELS, QUICK, SHAPE, restore_on, with_tiles


@pytest.fixture(scope="module")
def settings():
    return with_tiles(QUICK, 4)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "restored.tif"


def run(engine, output, *arguments, **options):
    with keep_checkpoint(output) as checkpoint:
        return restore_on(engine, *arguments, checkpoint=checkpoint, **options)


def after_two_tiles(output):
    def interrupt(share, job):
        if Checkpoint(output).count() == 2:
            raise KeyboardInterrupt

    return interrupt


def interrupted(engine, output):
    with pytest.raises(KeyboardInterrupt):
        run(engine, output, on_progress=after_two_tiles(output))
    return Checkpoint(output).folder


def test_a_stopped_run_resumes_to_the_same_result_and_leaves_nothing(settings, output):
    interrupted(Engine(settings), output)
    image, outcome = run(Engine(replace(settings, workers=2)), output)
    expected, unbroken = tiled.restore(settings)
    np.testing.assert_array_equal(image, expected)
    assert outcome.resumed == 2
    assert replace(outcome.statistics, seconds=0) == replace(unbroken.statistics, seconds=0)
    assert outcome.check == unbroken.check
    assert not list(output.parent.iterdir())


def test_the_frames_of_a_series_resume_too(output):
    def restore_frames(*on_progress):
        jobs = [Job(tiled.stack() + frame, KERNELS, tiled.tuning(), lambda *_: None) for frame in range(3)]
        with keep_checkpoint(output) as checkpoint:
            return Engine(QUICK).restore(jobs, checkpoint, *on_progress)

    with pytest.raises(KeyboardInterrupt):
        restore_frames(after_two_tiles(output))
    assert [outcome.resumed for outcome in restore_frames()] == [1, 1, 0]


def test_the_tiles_are_kept_when_more_memory_happens_to_be_free(settings, output):
    interrupted(Engine(QUICK, settings.memory), output)
    assert run(Engine(QUICK, 2 * settings.memory), output)[1].resumed == 2


@pytest.mark.parametrize("change", ["setting", "kernels", "voxels"])
def test_a_change_is_noticed(change, settings, output, caplog):
    interrupted(Engine(settings), output)
    engine = Engine(replace(settings, max_iterations=2) if change == "setting" else settings)
    inputs = tiled.stack() + (change == "voxels"), KERNELS[::-1].copy() if change == "kernels" else KERNELS
    image, outcome = run(engine, output, *inputs)
    assert outcome.resumed == 0
    assert caplog.text.count("changed") == 1
    np.testing.assert_array_equal(image, restore_on(engine, *inputs)[0])


@pytest.mark.parametrize("damage", [lambda content: content[:-100], lambda content: b"", bytes.swapcase])
def test_a_damaged_tile_is_solved_again(damage, settings, output):
    path = next(interrupted(Engine(settings), output).glob("tile-*"))
    path.write_bytes(damage(path.read_bytes()))
    assert run(Engine(settings), output)[1].resumed == 1


def test_a_resumed_run_still_has_a_sample_to_show(settings, output):
    interrupted(Engine(settings), output)
    samples = []
    assert run(Engine(settings), output, show=samples.append)[1].resumed == 1
    assert samples[0].restoration.residual is not None


def test_want_of_room_is_told_before_the_first_tile(settings, output, monkeypatch, caplog):
    usage = shutil.disk_usage(output.parent)._replace(free=4 * np.prod(SHAPE))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    seen = set()
    run(
        Engine(settings),
        output,
        on_progress=lambda *_: seen.add(("no checkpoints" in caplog.text, *output.parent.iterdir())),
    )
    assert seen == {(True,)}


def test_a_disk_that_fills_up_does_not_cost_the_run(settings, output, monkeypatch, caplog):
    def fail(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fail)
    run(Engine(settings), output)
    assert caplog.text.count("No space left") == 1


def test_a_checkpoint_of_an_older_format_is_never_mixed_in(settings, output, caplog):
    shutil.copytree(Path(__file__).with_name("checkpoint_version1"), Checkpoint(output).folder)
    assert run(Engine(settings), output)[1].resumed == 0
    assert caplog.text.count("starting over") == 1
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize("other", ["release", "format"])
def test_nor_is_one_of_another_release(other, settings, output, monkeypatch, caplog):
    manifest = interrupted(Engine(settings), output) / "checkpoint.json"
    if other == "release":
        monkeypatch.setattr("restore.tiles.engine.installed_version", lambda: "9.9")
    else:
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": VERSION + 1}))
    assert run(Engine(settings), output)[1].resumed == 0
    assert caplog.text.count("starting over") == 1
