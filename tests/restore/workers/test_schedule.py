import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from restore.research.steps.layout import plan, slabs
from restore.research.steps.schedule import Schedule, far_apart


@given(st.integers(1, 12), st.integers(1, 14), st.integers(0, 20), st.randoms(use_true_random=True))
def test_the_rule_holds_in_whatever_order_workers_finish(blocks, workers, max_delay, random):
    schedule = Schedule(range(blocks), max_delay)
    finished_at, delays, met = dict.fromkeys(range(blocks), -1), {}, {}
    for now in range(200):
        while len(delays) < workers and (block := schedule.take()) is not None:
            assert block not in delays
            assert finished_at[block] == min(time for free, time in finished_at.items() if free not in delays)
            met = {other: [*others, block] for other, others in met.items()} | {block: list(met)}
            delays[block] = 0
        # Mostly the newest, so that old steps are starved.
        allowed = list(filter(schedule.may_finish, delays))
        block = random.choice([*allowed, *allowed[-1:] * 8])
        assert sorted(schedule.finish(block)) == sorted(met.pop(block))
        assert delays.pop(block) <= max_delay
        delays = {other: delay + 1 for other, delay in delays.items()}
        finished_at[block] = now
        assert now - min(finished_at.values()) <= 2 * blocks + max_delay


@pytest.mark.parametrize(("blocks", "workers"), [(5, 2), (8, 3), (23, 8), (57, 11)])
def test_workers_at_one_pace_never_hold_neighbours(blocks, workers):
    schedule = Schedule(far_apart(blocks, workers), 2 * blocks)
    held = [schedule.take() for _ in range(workers)]
    for _ in range(2 * blocks):
        assert all(abs(a - b) > 1 for a, b in itertools.combinations(held, 2))
        schedule.finish(held.pop(0))
        held.append(schedule.take())


@given(st.integers(1, 300), st.integers(0, 60), st.integers(1, 64), st.none() | st.integers(1, 400))
def test_a_layout_covers_the_planes_and_keeps_within_the_cores(planes, reach, cores, block_planes):
    layout = plan(planes, reach, cores, block_planes)
    assert [z for block in layout.blocks for z in range(block.start, block.stop)] == list(range(planes))
    assert all(0 < block.stop - block.start <= (block_planes or planes) for block in layout.blocks)
    assert 1 <= layout.processes <= len(layout.blocks)
    assert cores / 2 < layout.processes * layout.threads <= cores


def test_cores_become_threads_when_the_blocks_have_no_room_for_processes():
    assert [(each.processes, each.threads) for each in (plan(57, 10, 8), plan(290, 10, 8), plan(57, 10, 8, 3))] == [
        (2, 4),
        (8, 1),
        (8, 1),
    ]
    assert plan(290, 10, 8).blocks == plan(290, 10, 1).blocks == slabs(290, 10)
