"""The SNR, time and memory of every backend at its defaults, each as a whole `restore` process."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import measure, restore_command, summary_of
from benchmarks.scenes import SceneFolder
from benchmarks.tables import print_table
from restore.solving.catalogue import BACKENDS, PENALTIES

TRIALS = {
    "backends": [["--backend", name] for name in BACKENDS],
    "penalties": [["--penalty", name] for name in PENALTIES],
    "variants": [["--backend", name, "--variant", each] for name in BACKENDS for each in BACKENDS[name].variants],
}


def rows(scene: SceneFolder, trials: list[list[str]], output: Path) -> Iterator[list[str]]:
    yield ["options", "SNR, dB", "time, over the first row's", "passes", "largest process, MB"]
    first_seconds = None
    for options in trials:
        command = restore_command(scene.path / "observed.tif", output, *scene.options, *options)
        if "compiling" in (run := measure(command)).messages.lower():  # a backend's first run on this machine
            run = measure(command)
        summary, first_seconds = summary_of(output), first_seconds or run.seconds
        passes = f"{summary['iterations']}{'' if summary['converged'] else ', not settled'}"
        snr, time = f"{scene.score(output).snr_db:.2f}", f"{run.seconds / first_seconds:.1f}"
        yield [f"`{' '.join(options[1:])}`", snr, time, passes, f"{run.peak_bytes / 1e6:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=SceneFolder, metavar="SCENE_FOLDER")
    parser.add_argument("table", nargs="?", choices=TRIALS, default="backends")
    arguments = parser.parse_args()
    title = f"{arguments.scene.name}, observed at {arguments.scene.score(arguments.scene.light).snr_db:.2f} dB"
    with tempfile.TemporaryDirectory() as scratch:
        print_table(title, rows(arguments.scene, TRIALS[arguments.table], Path(scratch) / "restored.tif"))


if __name__ == "__main__":
    main()
