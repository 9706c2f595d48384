"""Table 5.1 of Fest (2023): 3MG on one core against ABGD, BP3MG and BD3MG, to a change of 1e-3.

    python -m benchmarks.papers.thesis_backends [SCENE_FOLDER] [--tiny]

First on this machine's cores with the default blocks, then simulated as in the thesis: 11 workers, a plane a block.
"""

from collections.abc import Callable
from pathlib import Path

from benchmarks.papers import thesis_runs, thesis_scene
from benchmarks.papers.thesis_runs import Result
from benchmarks.papers.thesis_scene import Scene
from restore.compute.allowance import usable_cores
from restore.solvers.backends.abgd import ABGD
from restore.solvers.backends.bd3mg import BD3MG
from restore.solvers.backends.bp3mg import BP3MG
from restore.solvers.backends.three_mg import ThreeMG
from restore.workers.layout import Layout, plan, slabs

TOL = 1e-3
PARALLEL = {"abgd": ABGD, "bp3mg": BP3MG, "bd3mg": BD3MG}
# SNR in dB, objective, error, seconds
THESIS = {
    "3mg": (14.72, 1266.04, 79.28, 1683.79),
    "abgd": (15.11, 1268.80, 76.73, 305.76),
    "bp3mg": (15.21, 1264.08, 75.33, 489.99),
    "bd3mg": (15.26, 1261.59, 74.72, 147.16),
}


def run(tiny: bool, folder: Path | None = None) -> list[dict[str, Result]]:
    scene, tol = thesis_scene.load(folder, tiny), 0.02 if tiny else TOL
    planes, reach = len(scene.observed), scene.kernels.shape[1] - 1
    here, as_in_the_thesis = plan(planes, reach, usable_cores()), Layout(slabs(planes, reach, 1), 11)
    return [
        table(f"{here.processes} processes of {here.threads} threads", scene, thesis_runs.on_processes, here, tol),
        table("SIMULATED: 11 workers", scene.cropped(), thesis_runs.simulated, as_in_the_thesis, tol),
    ]


def table(title: str, scene: Scene, solve: Callable[..., Result], layout: Layout, tol: float) -> dict[str, Result]:
    results = {"3mg": thesis_runs.on_one_thread(scene, ThreeMG, tol)}
    results |= {name: solve(scene, kind, layout, tol) for name, kind in PARALLEL.items()}
    print(f"{title}, on {scene.name}; the thesis's figures, for its own stack and kernels, are in brackets")
    print(f"{'':6} {'SNR in dB':>14} {'objective':>19} {'error':>15} passes {'seconds':>15} {'gain':>13}")
    for name, ours in results.items():
        snr_db, objective, error, seconds = THESIS[name]
        print(
            f"{name:6} {ours.snr_db:6.2f} ({snr_db:.2f}) {ours.objective:9.2f} ({objective:.2f}) "
            f"{ours.error:7.2f} ({error:.2f}) {ours.passes:6} {ours.seconds:8.2f} ({seconds:4.0f}) "
            f"{results['3mg'].seconds / ours.seconds:5.2f} ({THESIS['3mg'][3] / seconds:5.2f})",
            flush=True,
        )
    return results


if __name__ == "__main__":
    run(**thesis_scene.arguments(__doc__))
