"""Table 5.2 of Fest (2023): BP3MG against BD3MG with workers that freeze at random, to a change of 5e-4.

    python -m benchmarks.papers.thesis_delays [SCENE_FOLDER] [--tiny]

The thesis delays a step by up to 1 s, and its program takes about 0.8 s for one (45 s for a pass over 57 planes).
So its second is here 1.25 of our mean steps. Its 11 workers, a plane a block, are simulated; then two real ones sleep.
"""

from pathlib import Path

from benchmarks.papers import thesis_runs, thesis_scene
from benchmarks.papers.thesis_runs import Result
from restore.solvers.backends.bd3mg import BD3MG
from restore.solvers.backends.bp3mg import BP3MG
from restore.workers.layout import Layout, slabs

TOL = 5e-4
STEPS_PER_THESIS_SECOND = 1.25
# The longest delay of each slowed worker in the thesis's seconds, and its times for BP3MG and BD3MG.
SCENARIOS = {
    "no delay": ([], (489.99, 147.16)),
    "I: one slow": ([1.0], (623.07, 211.34)),
    "II: nine slow": ([1.0] * 3 + [0.5] * 3 + [0.25] * 3, (707.92, 220.65)),
    "III: all slow": ([1.0] * 11, (752.83, 219.90)),
    "I, delays × 4": ([4.0], None),
}


def run(tiny: bool, folder: Path | None = None) -> dict[tuple[str, str], list[Result]]:
    scene = thesis_scene.load(folder, tiny).cropped()
    planes, reach = len(scene.observed), scene.kernels.shape[1] - 1
    print(f"{scene.name}; the thesis's row without delay is from its Table 5.1")
    print(f"{'workers':14} {'scenario':14} {'bp3mg':>29} {'bd3mg':>29}  ratio (thesis)")
    trials = [
        ("11, SIMULATED", thesis_runs.simulated, Layout(slabs(planes, reach, 1), 11), list(SCENARIOS)),
        ("2 processes", thesis_runs.on_processes, Layout(slabs(planes, reach), 2), ["I: one slow", "I, delays × 4"]),
    ]
    results = {}
    for workers, solve, layout, scenarios in trials:
        second = STEPS_PER_THESIS_SECOND * thesis_runs.simulated(scene, BD3MG, layout, tol=0.1).step_seconds
        for scenario in scenarios[1:2] if tiny else scenarios:
            longest, thesis = SCENARIOS[scenario]
            delays = [second * each for each in longest]
            pair = [solve(scene, kind, layout, 0.05 if tiny else TOL, delays) for kind in (BP3MG, BD3MG)]
            results[workers, scenario] = pair
            cells = " ".join(f"{one.snr_db:6.2f} dB {one.passes:3} passes {one.seconds:6.2f} s" for one in pair)
            theirs = f" ({thesis[0] / thesis[1]:.2f})" if thesis else ""
            print(f"{workers:14} {scenario:14} {cells}  {pair[0].seconds / pair[1].seconds:5.2f}{theirs}", flush=True)
    return results


if __name__ == "__main__":
    run(**thesis_scene.arguments(__doc__))
