import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from restore.compute.memory import PROCESS_BYTES, SHARE_FOR_ARRAYS
from restore.settings import Settings
from restore.solving.catalogue import BACKENDS
from restore.solving.objectives import objective_of
from restore.solving.volume import solve
from restore.tiles import Engine, Job
from tests.restore.tiles import tiled
from tests.restore.tiles.tiled import DETECTOR, KERNELS, QUICK, SHAPE, restore, with_tiles


def worst_slice(difference, yardstick):
    """The largest root mean square of a plane, row or column, against that of all of `yardstick`."""
    squares = difference.astype(float) ** 2
    return np.sqrt(max(squares.mean(axes).max() for axes in ((0, 1), (0, 2), (1, 2))) / np.mean(yardstick**2))


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_volume_that_fits_gets_the_plain_result():
    image, outcome = restore(QUICK)
    whole = solve(tiled.stack(), KERNELS, QUICK, tiled.tuning())
    np.testing.assert_array_equal(image, whole.image)
    assert (outcome.tiles, outcome.statistics.objective) == (1, whole.statistics.objective)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "count"), [(SHAPE, 4), ((64, 20, 20), 2)], ids=["sideways", "in depth"])
def test_lines_cross_the_seams_unharmed(shape, count):
    # Widening and narrowing again: a tile's margins follow its widest kernels, and other margins give another result.
    kernels = np.pad(KERNELS, [(0, shape[0] - len(KERNELS)), (0, 0), (0, 0), (0, 0)], "symmetric")
    truth = tiled.lines(shape)
    observed = tiled.photograph(truth, kernels)
    # The same number of iterations on both sides, so that what differs is due to the seams.
    settings = replace(DETECTOR, tol=0, max_iterations=120)
    whole, _ = restore(settings, observed, kernels)
    image, outcome = restore(with_tiles(settings, count, shape, kernels), observed, kernels)
    assert outcome.tiles >= count
    on_the_lines = truth > 100
    assert np.abs(image - whole)[on_the_lines].max() < 0.05 * whole[on_the_lines].mean()
    assert worst_slice(image - whole, whole) < 0.05


def test_the_published_objective_has_the_same_minimum_in_tiles():
    settings = Settings(objective="published", offset=100, delta=20, lambda_=2, kappa=0.01, workers=1, tol=1e-4)
    whole, expected = restore(settings)
    image, outcome = restore(with_tiles(settings, 4))
    assert worst_slice(image - whole, whole) < 0.005
    assert outcome.statistics.objective == pytest.approx(expected.statistics.objective, rel=0.2)


def test_the_richest_tile_is_shown_and_sets_the_iterations_of_empty_ones(caplog):
    truth = np.zeros(SHAPE, np.float32)
    truth[3:7, -15:-5, -15:-5] = 500
    samples, shares = [], []
    with caplog.at_level("DEBUG", "restore.tiles.assembly"):
        _, outcome = restore(
            with_tiles(DETECTOR, 4),
            tiled.photograph(truth, KERNELS),
            show=samples.append,
            on_progress=lambda share, job: shares.append(share),
        )
    [sample] = samples
    assert truth[sample.region].sum() == truth.sum()
    assert not sample.whole
    assert outcome.statistics.converged
    assert sample.observed.shape == sample.restoration.residual.shape
    counts = [record.args[1] for record in caplog.records if record.name == "restore.tiles.assembly"]
    assert counts == [len(sample.restoration.statistics.history)] * outcome.tiles
    assert shares[0] < 1 / outcome.tiles
    assert shares[-1] == 1


@pytest.mark.slow
def test_the_arrays_of_a_tiled_run_stay_within_the_budget():
    shape = (24, 150, 150)
    kernels, observed = tiled.kernels_for(shape), np.resize(tiled.stack(), shape)
    settings = with_tiles(replace(DETECTOR, max_iterations=12), 4, shape, kernels)
    restore(QUICK)  # loads the compiled code
    peak = peak_of(lambda: restore(settings, observed, kernels)) - 4 * observed.size  # less the canvas
    assert 0.5 < peak / (settings.memory - PROCESS_BYTES) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice",
    [{"backend": name} for name in BACKENDS if not BACKENDS[name].on_processes]
    + [{"subspace": 3}, {"wide": True}, {"variation": tiled.VARIATION}],
    ids=lambda choice: str(choice)[:30],
)
def test_no_backend_or_blur_outgrows_its_memory_need(choice):
    shape, choice = (48, 96, 96), dict(choice)
    rough = np.random.default_rng(0).random((1, 15, 25, 25), np.float32)
    kernels = rough / rough.sum() if choice.pop("wide", False) else KERNELS[:1]
    variation = choice.pop("variation", None)
    settings, observed = replace(QUICK, **choice), np.resize(tiled.stack(), shape)
    solve(observed[:8, :16, :16], kernels, settings, tiled.tuning(), variation=variation)  # loads the compiled code
    peak = peak_of(lambda: solve(observed, kernels, settings, tiled.tuning(), variation=variation))
    assert 0.4 < peak / objective_of(settings).memory(kernels, variation)(shape) < 1 / SHARE_FOR_ARRAYS


def test_what_a_reader_takes_is_not_planned_for_arrays():
    def tiles(reader_bytes):
        job = Job(tiled.stack(), KERNELS, tiled.tuning(), lambda block, corner: None, reader_bytes=reader_bytes)
        return Engine(settings).restore([job])[0].tiles

    settings = with_tiles(replace(QUICK, max_iterations=1), 1)
    assert tiles(0) == 1 < tiles((settings.memory - PROCESS_BYTES) // 3)
