"""The block solvers against their papers: the updates on dense matrices, and the experiments at toy sizes."""

from functools import partial

import numpy as np
import pytest

from benchmarks.papers import thesis_parallel, thesis_scene
from benchmarks.papers.simulated_workers import SimulatedGroup
from restore.research.backends.abgd import ABGD
from restore.research.backends.bd3mg import BD3MG
from restore.research.backends.bp3mg import BP3MG
from restore.research.steps.layout import Layout, slabs
from tests.restore import reference
from tests.restore.problems import KERNELS, SHAPE, WEIGHTS, small_problem, small_stack

LAMBDA, DELTA, KAPPA, ETA = (WEIGHTS[name] for name in ("lambda_", "delta", "kappa", "eta"))
H = reference.matrix_of(lambda x: reference.blur(x, KERNELS), SHAPE)
VZ, VY, VX = np.split(reference.matrix_of(lambda x: reference.differences(x)[:3], SHAPE), 3)
PLANES = np.arange(len(H)).reshape(SHAPE[0], -1)
LIPSCHITZ = (H.T @ H).sum(axis=1).max() + 2 * ETA + 8 * LAMBDA / DELTA + 8 * KAPPA


def gradient_and_terms(x, alpha=1.0):
    """Equations 5.79 to 5.83 of the thesis: A = Σ Lᵀ diag(ω) L over the pairs (L, ω)."""
    edges = LAMBDA / np.sqrt((VY @ x) ** 2 + (VX @ x) ** 2 + DELTA**2)
    gradient = H.T @ (H @ x - small_stack().ravel()) + 2 * ETA * (x - x.clip(0, 1)) + 2 * KAPPA * VZ.T @ (VZ @ x)
    gradient += VY.T @ (edges * (VY @ x)) + VX.T @ (edges * (VX @ x))
    return gradient, [(H, alpha), (np.eye(len(x)), 2 * alpha * ETA), (VY, edges), (VX, edges), (VZ, 2 * alpha * KAPPA)]


def memory_gradient(gradient, terms, plane, last):
    """Algorithm 5.2."""
    directions = np.stack([-gradient[plane], last[plane]], axis=1)
    curvature = sum((matrix[:, plane].T * weights) @ matrix[:, plane] for matrix, weights in terms)
    # After a heavily damped step the two directions are parallel to within float32's digits, and count as one.
    directions /= np.sqrt(np.diag(directions.T @ curvature @ directions)).clip(1e-30)
    return -directions @ np.linalg.pinv(directions.T @ curvature @ directions, 1e-6) @ directions.T @ gradient[plane]


class LateGroup(SimulatedGroup):
    """Computes a step only when it is due, so a worker that read the shared x would see newer steps."""

    def send(self, number, task):
        super().send(number, lambda *_: task)

    def receive(self):
        number, task = super().receive()
        return number, task(*self.shared)


def on_three_workers(kind, variant, delays=()):
    start_group = partial(LateGroup, delays=delays)
    return kind(small_problem(), variant=variant, layout=Layout(slabs(12, 0, 1), 3), start_group=start_group)


def check_iterate(solver, x, steps):
    for _ in range(steps):
        solver.advance()
    assert np.linalg.norm(solver.problem.x.ravel() - x) < 1e-3 * np.linalg.norm(x)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "variant"), [(BD3MG, "published"), (BD3MG, "published-undamped"), (ABGD, "published")]
)
def test_the_asynchronous_iterates_are_those_of_algorithm_5_1(kind, variant):
    tau = 2 * 12 // 3
    alpha = 1.1 * (LIPSCHITZ * tau**0.5 * (1 + tau) + 8 * LAMBDA / DELTA) if variant == "published" else 1
    iterates, last = [np.zeros(len(H))], np.zeros(len(H))
    for k, plane in enumerate(PLANES[[0, 4, 8, 1, 2, 3, 5, 6, 7, 9, 10, 11] * 4]):
        # At one pace, each worker's x lacks the steps of the other two.
        gradient, terms = gradient_and_terms(iterates[max(k - 2, 0)], alpha)
        step = -0.99 / LIPSCHITZ * gradient[plane] if kind is ABGD else memory_gradient(gradient, terms, plane, last)
        iterates.append(iterates[-1].copy())
        iterates[-1][plane] += step
        last[plane] = step
    solver = on_three_workers(kind, variant)
    solver.step()  # ABGD finds its step size here
    check_iterate(solver, iterates[-1], steps=36)


def test_the_synchronous_iterates_are_those_of_the_block_diagonal_majorant():
    x, last = np.zeros(len(H)), np.zeros(len(H))
    for together in [*PLANES.reshape(4, 3, -1)] * 3:
        gradient, terms = gradient_and_terms(x)

        def masses(matrix, columns):
            return np.abs(matrix[:, columns]).sum(axis=1)[PLANES].mean(axis=1).repeat(PLANES.shape[1]) + 1e-12

        for plane in together:
            raised = [(each, weights * masses(each, together.ravel()) / masses(each, plane)) for each, weights in terms]
            last[plane] = memory_gradient(gradient, raised, plane, last)
        x[together] += last[together]
    check_iterate(on_three_workers(BP3MG, "published"), x, steps=12)


def test_a_frozen_worker_is_overtaken_by_fewer_than_tau_steps():
    solver = on_three_workers(BD3MG, "published-undamped", delays=[1e6])
    while not solver.problem.x[0].any():
        solver.advance()
    assert solver.problem.x.any(axis=(1, 2)).sum() == 2 * 12 // 3


def test_the_damped_crawl_does_not_pass_for_convergence():
    assert on_three_workers(BD3MG, "published").step() > on_three_workers(BD3MG, "published-undamped").step()


@pytest.mark.slow
def test_a_slow_worker_holds_up_every_round_but_not_the_asynchronous_workers():
    scene = thesis_scene.load(None, tiny=True).resized(18, 12)

    def time_lost(name):
        usual, slowed = (thesis_parallel.simulate(scene, name, 1e-3, 3, delays) for delays in ([], [3]))
        assert slowed.objective == pytest.approx(usual.objective, rel=0.01)
        return slowed.time / usual.time

    # A round takes 2.5 steps on average, while the three workers together keep 2.4 / 3 of their pace.
    assert time_lost("bp3mg published") == pytest.approx(2.5, rel=0.15)
    assert time_lost("bd3mg undamped") == pytest.approx(3 / 2.4, rel=0.15)
