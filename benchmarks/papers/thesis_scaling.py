"""Figure 5.5 of Fest (2023), SIMULATED: BD3MG on 154 planes with 1 to 32 workers, to a change of 1e-3.

    python -m benchmarks.papers.thesis_scaling [SCENE_FOLDER] [--tiny]

The schedule and the steps are real and their times are measured; only the cores are not (see thesis_runs.py).
Two series: blocks of one thickness throughout, as in the thesis, and the thickest that keep the workers apart.
"""

from pathlib import Path

from benchmarks.papers import thesis_runs, thesis_scene
from benchmarks.papers.thesis_runs import Result
from restore.solvers.backends.bd3mg import BD3MG
from restore.workers.layout import Layout, slabs

TOL = 1e-3
PLANES = 154
WORKERS = (1, 2, 4, 8, 16, 32)


def run(tiny: bool, folder: Path | None = None) -> dict[tuple[int, int], Result]:
    scene = thesis_scene.load(folder, tiny).cropped().deepened(8 if tiny else PLANES)
    planes, reach, counts = len(scene.observed), scene.kernels.shape[1] - 1, WORKERS[:3] if tiny else WORKERS
    thickest = {count: min(planes // (2 * count), reach + 1) for count in counts}
    results = {}
    print(f"SIMULATED, on {scene.name}. The thesis gives only a plot, with a mild saturation towards 30 cores.")
    print("workers planes a block passes seconds speed-up objective")
    for series in (dict.fromkeys(counts, thickest[counts[-1]]), thickest):
        for count, thickness in series.items():
            if (count, thickness) not in results:
                layout = Layout(slabs(planes, reach, thickness), count)
                results[count, thickness] = thesis_runs.simulated(scene, BD3MG, layout, 0.05 if tiny else TOL)
            ours, alone = results[count, thickness], results[1, series[1]]
            gain = alone.seconds / ours.seconds
            print(
                f"{count:7} {thickness:14} {ours.passes:6} {ours.seconds:7.2f} {gain:8.2f} {ours.objective:9.2f}",
                flush=True,
            )
    return results


if __name__ == "__main__":
    run(**thesis_scene.arguments(__doc__))
