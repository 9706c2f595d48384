"""What holds for every backend in the catalogue."""

import itertools

import numpy as np
import pytest

from restore.objective.regularisation import Regularisation
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solving.catalogue import BACKENDS
from restore.solving.pairing import completed
from restore.solving.volume import solve
from tests.restore import reference
from tests.restore.problems import WEIGHTS, check_descent_to_the_minimum, small_problem
from tests.restore.reference import distance
from tests.restore.tuned import tune

# Their steps rest on a stale or a sampled gradient, so they promise no descent.
NOT_DETERMINISTIC = {"bd3mg", "abgd", "sabrina"}


def each_choice(*fields):
    """Every backend at its defaults, and with each other value of these fields."""
    for name, backend in BACKENDS.items():
        yield name, {}
        yield from ((name, {field: value}) for field in fields for value in backend.choices.get(field, ())[1:])


def label(value):
    return "-".join(value.values()) or "defaults" if isinstance(value, dict) else value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "choice"),
    [each for each in each_choice("variant", "block_rule") if "published" in BACKENDS[each[0]].objectives],
    ids=label,
)
def test_it_descends_to_the_minimum_that_scipy_finds(name, choice):
    if (name, choice) == ("bd3mg", {"variant": "published"}):
        pytest.skip("its damping needs far more passes; test_block_papers.py checks its iterates")
    settings = completed(Settings(backend=name, workers=2, **choice, **WEIGHTS))
    check_descent_to_the_minimum(BACKENDS[name].start(small_problem(), settings), name not in NOT_DETERMINISTIC)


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


@pytest.mark.slow
@pytest.mark.parametrize("name", BACKENDS)
def test_it_gains_on_a_stack(name, spots):
    truth, observed, kernels, tuning = spots
    # The baseline needs hundreds of iterations to win back what its smoothed start has lost.
    settings = Settings(backend=name, workers=1, max_iterations=300 if name == "abgd" else 30)
    assert distance(solve(observed, kernels, settings, tuning).image, truth) < 0.8 * distance(observed, truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3mg", "vmfb"])
def test_short_published_steps_get_a_finer_tolerance_unless_one_is_given(name, spots):
    _, observed, kernels, tuning = spots
    own, given = (
        solve(observed, kernels, Settings(backend=name, variant="published", tol=tol), tuning) for tol in (None, 0.1)
    )
    assert own.statistics.history[-1].change <= 1e-3 < given.statistics.history[-1].change


@pytest.mark.slow
def test_no_two_backends_take_the_same_path(spots):
    _, observed, kernels, tuning = spots
    observation, changes = tuning.observe(observed, kernels)[0], {}
    for name, backend in BACKENDS.items():
        settings = completed(Settings(backend=name, workers=2))
        problem = backend.build_problem(observation, settings, tuning.regularisation)
        start = problem.intensities(problem.x).copy()
        drive(backend.start(problem, settings), tol=0, max_iterations=3)
        changes[name] = problem.intensities(problem.x) - start
    apart = {(a, b): distance(changes[a], changes[b]) for a, b in itertools.combinations(changes, 2)}
    # Workers that need not wait may keep step by chance, and then only the lengths of their steps differ.
    assert apart.pop(("bp3mg", "bd3mg")) > 1e-3
    assert [pair for pair, each in apart.items() if each < 0.02] == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "convex"), [("3mg", "hyperbolic"), ("vmfb", "l1"), ("reweighted", "l1")])
def test_each_penalty_and_a_convex_one_are_best_served_by_their_own_results(name, convex, spots):
    _, observed, kernels, tuning = spots
    backend, problems = BACKENDS[name], {}
    for penalty in backend.penalties:
        settings = completed(Settings(backend=name, penalty=penalty))
        # So strong that the penalties differ by more than an unfinished solve lacks.
        problem = backend.build_problem(tuning.observe(observed, kernels)[0], settings, Regularisation(2.0))
        problem.reweighting, problems[penalty] = None, problem
        drive(backend.start(problem, settings), tol=0, max_iterations=100)
    results = {penalty: problem.x.copy() for penalty, problem in problems.items()}

    def cost(penalty, of):
        problem = problems[penalty]
        problem.x[...] = results[of]
        problem.data_term.start(problem.intensities(problem.x))
        return problem.value()

    for other in problems.keys() - {convex}:
        assert cost(other, of=other) < cost(other, of=convex)
        assert cost(convex, of=convex) < cost(convex, of=other)
