"""What `bd3mg`'s worker processes give and cost, on the thesis's task. Run nothing else on the machine meanwhile.

python -m benchmarks.workers [--truth TIFF] [--tiny]
"""

import numpy as np
import psutil

from benchmarks.papers import thesis_scene
from benchmarks.papers.thesis_scene import Scene
from restore.compute import threads
from restore.research.backends.bd3mg import BD3MG
from restore.research.steps.layout import plan
from restore.solvers.driver import drive
from restore.workers import pool


def solve_seconds(scene: Scene, cores: int) -> float:
    """To the tolerance of the thesis's Table 5.1."""
    with threads.limited_to(cores):
        return drive(BD3MG(scene.problem(), workers=cores), 1e-3, 100).seconds


def print_memory(scene: Scene, cores: int, block_planes: int | None) -> None:
    """With the layout for so many cores, whether the machine has them or not."""
    pool.shut_down()  # an idle worker keeps what its last job took
    layout = plan(len(scene.observed), scene.kernels.shape[1] - 1, cores, block_planes)
    solver = BD3MG(scene.problem(), layout=layout)
    solver.step()
    shared = sum(segment.size for segment in solver.group.segments)
    own = max(psutil.Process(worker.process.pid).memory_full_info().uss for worker in solver.group.workers)
    solver.close()
    print(f"{len(layout.blocks)} blocks: {shared / 1e6:.0f} MB shared, {layout.processes} × {own / 1e6:.0f} MB own")


if __name__ == "__main__":
    scene = thesis_scene.load(**vars(thesis_scene.parser(__doc__).parse_args()))
    # The median leaves out the first run, which starts the workers.
    one, two = np.median([[solve_seconds(scene, cores) for cores in (1, 2)] for _ in range(5)], axis=0)
    print(f"{one:.2f} s with one worker, {two:.2f} s with two, {one / two:.2f} times as fast")
    for block_planes in (None, 1):
        print_memory(scene, 8, block_planes)
