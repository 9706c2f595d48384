"""The peak memory of an untiled `restore` for each voxel, beyond the idle process, at two sizes.

    python benchmarks/memory.py SCENE [--times 10]

The idle process is the same command on a few voxels, so it has every library and compiled kernel loaded.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from large import enlarge
from processes import restore_command, summary_of
from resident import follow
from scenes import SceneFolder

MOST_BYTES = 56


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", type=Path)
    parser.add_argument("--times", type=float, default=10, help="how much larger the second stack is")
    arguments = parser.parse_args()
    scene = SceneFolder(arguments.scene)
    depth, height, width = scene.truth.shape
    larger = depth, *(round(side * math.sqrt(arguments.times)) for side in (height, width))
    figures = []
    with tempfile.TemporaryDirectory() as scratch:
        output, tiny, large = (Path(scratch, name) for name in ("restored.tif", "tiny.tif", "large.tif"))
        enlarge(scene, tiny, (4, 16, 16))
        enlarge(scene, large, larger)
        idle_command = restore_command(tiny, output, "--psf", scene.path / "psf.tif", "--channel", 1, "--quiet")
        idle = min(follow(idle_command)[1] for _ in range(2))  # the first may compile
        print(f"idle: {idle / 1e6:.0f} MB")
        for stack, shape in ((scene.path / "observed.tif", scene.truth.shape), (large, larger)):
            _, peak = follow(restore_command(stack, output, *scene.options, "--quiet"))
            if summary_of(output)["stacks"][0]["channels"][0]["volumes"][0]["tiles"] > 1:
                sys.exit(f"{shape} was tiled, because this machine has too little memory; give a smaller --times")
            figures.append((peak - idle) / math.prod(shape))
            print(f"{'×'.join(map(str, shape))}: {peak / 1e6:.0f} MB, {figures[-1]:.1f} bytes a voxel beyond idle")
    sys.exit(f"more than {MOST_BYTES} bytes a voxel" if max(figures) > MOST_BYTES else 0)


if __name__ == "__main__":
    main()
