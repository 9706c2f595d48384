"""What holds for every backend in the catalogue."""

import numpy as np
import pytest

from restore.pipeline import solve, tune
from restore.settings import Settings
from restore.solvers.catalogue import BACKENDS
from restore.solvers.driver import drive
from restore.solvers.pairing import completed
from tests.restore import reference
from tests.restore.problems import WEIGHTS, small_minimum, small_problem

# Their steps rest on a stale or a sampled gradient, so they promise no descent.
NOT_DETERMINISTIC = {"bd3mg", "abgd", "sabrina"}


def each_choice(*fields):
    """Every backend at its defaults, and with each other value of these fields."""
    for name, backend in BACKENDS.items():
        yield name, {}
        yield from ((name, {field: value}) for field in fields for value in backend.choices.get(field, ())[1:])


def label(value):
    return "-".join(value.values()) or "defaults" if isinstance(value, dict) else value


@pytest.mark.parametrize(
    ("name", "choice"),
    [each for each in each_choice("variant", "block_rule") if "published" in BACKENDS[each[0]].objectives],
    ids=label,
)
def test_it_descends_to_the_minimum_that_scipy_finds(name, choice):
    settings = completed(Settings(backend=name, workers=2, **choice, **WEIGHTS))
    problem = small_problem()
    start = problem.value()
    statistics = drive(BACKENDS[name].start(problem, settings), tol=1e-4, max_iterations=2000, record=True)
    assert statistics.converged
    assert statistics.objective == pytest.approx(small_minimum(), rel=5e-4)
    if name not in NOT_DETERMINISTIC:
        values = np.array([start] + [progress.objective for progress in statistics.history])
        assert np.all(np.diff(values) <= 1e-6 * values[1:])


@pytest.fixture(scope="module")
def spots():
    """The truth, its noisy image, and the depth-variant kernels."""
    rng = np.random.default_rng(0)
    truth = np.zeros((10, 24, 24))
    for z, y, x in rng.integers((2, 3, 3), (7, 19, 19), (6, 3)):
        truth[z : z + 2, y : y + 2, x : x + 2] = 600
    kernels = reference.gaussian_kernels(len(truth), radii=(3, 2, 2))
    observed = (reference.blur(truth, kernels) + rng.normal(0, 4, truth.shape)).astype(np.float32)
    return truth, observed, kernels, tune(observed, kernels, Settings(offset=0, gain=0, read_noise=4))


@pytest.mark.parametrize("name", BACKENDS)
def test_it_gains_on_a_stack_and_each_of_its_penalties_has_its_own_result(name, spots):
    truth, observed, kernels, tuning = spots

    def restored(iterations, penalty=None):
        settings = Settings(backend=name, workers=1, max_iterations=iterations, penalty=penalty)
        return solve(observed, kernels, settings, tuning).image

    early = [restored(2, penalty) for penalty in BACKENDS[name].penalties]
    assert np.isfinite(early).all()
    assert len({image.tobytes() for image in early}) == len(early)
    # The baseline needs hundreds of iterations to win back what its smoothed start has lost.
    to_beat = early[0] if name == "abgd" else observed
    assert np.linalg.norm(restored(15) - truth) < np.linalg.norm(to_beat - truth)
