"""The SNR of `restore` under realistic optics, beside free tools that are stopped at their best by the truth.

    python benchmarks/diffraction_quality.py [SCENE_FOLDER ...] [--only peers|mmrestore]

With no folder it writes and uses the diffraction scenes of scenes.py. The table is Markdown. Every column is scored
after its best shift of up to two voxels. The peers get the true offset and the true PSF of mid-depth; mmrestore gets
no offset, and only the stack of beads unless the column says otherwise.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from peers import Estimates, deconwolf, padded_richardson_lucy, stopped_by_the_truth
from processes import installed, measure
from quality import Trials, print_table
from scenes import BEAD_DIAMETER_UM, DIFFRACTION_DESIGNS, SceneFolder, write_diffraction_scene

from restore.arrays import Array

Columns = dict[str, Callable[[SceneFolder], str]]


def peer_columns() -> Columns:
    def best(peer: Callable[[Array, Array], Estimates], scene: SceneFolder) -> str:
        estimates = _thinned(peer(scene.light, scene.psf))
        snr_db, iterations = stopped_by_the_truth(estimates, lambda estimate: scene.score(estimate).snr_db)
        return f"{snr_db:.2f} ({iterations})"

    columns: Columns = {"Richardson-Lucy": partial(best, padded_richardson_lucy)}
    if shutil.which("dw"):
        columns["Deconwolf"] = partial(best, deconwolf)
    else:
        print("Deconwolf is left out: `dw` is not on the PATH", file=sys.stderr)
    return columns


def own_columns(trials: Trials) -> Columns:
    def restored(scene: SceneFolder, psf: Path) -> str:
        scores, iterations = trials.restore(scene, "--psf", psf)
        return f"{scores.snr_db:.2f} ({iterations})"

    def from_beads(scene: SceneFolder, *options: str) -> str:
        psf = Path(tempfile.mkdtemp(dir=trials.scratch)) / "psf.json"
        measure(
            [installed("psf-fit"), scene.path / "beads.tif", "--bead-diameter", BEAD_DIAMETER_UM, "-o", psf, *options]
        )
        return restored(scene, psf)

    return {
        "mmrestore": from_beads,
        "`--model gaussian`": lambda scene: from_beads(scene, "--model", "gaussian"),
        "true kernels": lambda scene: restored(scene, scene.kernels_path),
    }


def _thinned(estimates: Estimates) -> Estimates:
    """Aligning costs more than an iteration, and late iterations differ little, so only every fifth is scored."""
    return ((iteration, estimate) for iteration, estimate in estimates if iteration < 40 or iteration % 5 == 0)


def rows(scenes: list[SceneFolder], columns: Columns) -> Iterator[list[str]]:
    yield ["scene", "observed", *columns]
    for scene in scenes:
        yield [f"`{scene.name}`", f"{scene.score(scene.light).snr_db:.2f}", *(cell(scene) for cell in columns.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, metavar="SCENE_FOLDER")
    parser.add_argument("--only", choices=("peers", "mmrestore"), help="leave the other columns out")
    arguments = parser.parse_args()
    if lacking := [folder for folder in arguments.folders if not (folder / "beads.tif").exists()]:
        parser.error(f"{lacking[0]} has no beads.tif; give folders of the diffraction scenes that scenes.py writes")
    with tempfile.TemporaryDirectory() as scratch:
        trials, columns = Trials(Path(scratch)), Columns()
        if arguments.only != "mmrestore":
            columns |= peer_columns()
        if arguments.only != "peers":
            columns |= own_columns(trials)
        folders = arguments.folders or [
            write_diffraction_scene(trials.scratch / name, design) for name, design in DIFFRACTION_DESIGNS.items()
        ]
        print_table("SNR in dB (iterations)", rows([SceneFolder(folder) for folder in folders], columns))


if __name__ == "__main__":
    main()
