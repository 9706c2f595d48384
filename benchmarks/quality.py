"""The SNR of `restore` with nothing tuned, beside free tools that are stopped at their best by the truth.

    python -m benchmarks.quality SCENE_FOLDER ... [--tables NAME ...]

The folders are those of benchmarks.scenes. `restore` gets the scene's beads, or its true kernels if it has none, and
no offset. The other tools get the true offset and the true PSF of mid-depth.
"""

import argparse
import shutil
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.peers import Peer, deconwolf_at_its_best, richardson_lucy_at_its_best
from benchmarks.processes import measure, restore_command, summary_of
from benchmarks.scenes import SceneFolder
from benchmarks.tables import print_table
from restore.arrays import Array
from restore.simulation.scores import Scores

OTHER_STRENGTHS = (0.25, 0.5, 2, 4)
WRONG_WIDTHS = (1.15, 0.85)
Cells = dict[str, str]


class Trial:
    """One scene. Each public method gives its row of a table, and the docstring is the table's title."""

    def __init__(self, scene: SceneFolder, scratch: Path) -> None:
        self.scene, self.scratch = scene, scratch

    def peers(self) -> Cells:
        """SNR in dB (iterations), beside other tools"""
        scene, (scores, iterations) = self.scene, self._default
        return {
            "recorded": f"{scene.score(scene.light).snr_db:.2f}",
            "Richardson-Lucy": self._peer(richardson_lucy_at_its_best, scene.psf),
            "Deconwolf": self._peer(deconwolf_at_its_best, scene.psf) if shutil.which("dw") else "no `dw` on the PATH",
            "mmrestore with their PSF": f"{self._with_psf(scene.path / 'psf.tif'):.2f}",
            "mmrestore": f"{scores.snr_db:.2f} ({iterations})",
            "its light over the truth's": f"{scores.intensity_ratio:.2f}",
        }

    def psfs(self) -> Cells:
        """mmrestore's SNR in dB by its PSF, for scenes with a slide of beads"""
        gaussian = self.scene.fit_beads(self.scratch, "--model", "gaussian")
        snrs_db = self._with_psf(gaussian), self._default[0].snr_db, self._with_psf(self.scene.kernels_path)
        return dict(zip(("a Gaussian", "beads", "true kernels"), map("{:.2f}".format, snrs_db), strict=True))

    def settings(self) -> Cells:
        """What other settings add to the default's SNR, in dB"""
        usual, iterations = self._default
        others = {f"--strength {strength:g}": ("--strength", strength) for strength in OTHER_STRENGTHS}
        others["three times the iterations"] = "--tol", 0, "--max-iterations", 3 * iterations
        snrs_db = {name: self._restore(*self._options, *options)[0].snr_db for name, options in others.items()}
        return {name: f"{snr_db - usual.snr_db:+.2f}" for name, snr_db in snrs_db.items()}

    def widths(self) -> Cells:
        """SNR in dB when the PSF of mid-depth is given too wide or too narrow"""
        cells = {}
        for factor in WRONG_WIDTHS:
            tifffile.imwrite(path := self.scratch / "wrong.tif", wrong := stretched(self.scene.psf, factor))
            cells[f"Richardson-Lucy, {factor - 1:+.0%}"] = self._peer(richardson_lucy_at_its_best, wrong)
            cells[f"mmrestore, {factor - 1:+.0%}"] = f"{self._with_psf(path):.2f}"
        return cells

    @cached_property
    def _options(self) -> list[object]:
        has_slide = (self.scene.path / "beads.tif").exists()
        return ["--psf", self.scene.fit_beads(self.scratch)] if has_slide else self.scene.options

    @cached_property
    def _default(self) -> tuple[Scores, int]:
        return self._restore(*self._options)

    def _with_psf(self, path: Path) -> float:
        return self._restore("--psf", path, "--channel", 1)[0].snr_db

    def _restore(self, *options: object) -> tuple[Scores, int]:
        measure(restore_command(self.scene.path / "observed.tif", output := self.scratch / "restored.tif", *options))
        return self.scene.score(output), summary_of(output)["iterations"]

    def _peer(self, peer: Peer, psf: Array) -> str:
        best = peer(self.scene.light, psf, lambda estimate: self.scene.score(estimate).snr_db)
        return "{:.2f} ({})".format(*best)


def stretched(psf: Array, factor: float) -> Array:
    """`factor` times as wide along all axes, on its own grid."""
    shift = np.array(psf.shape) // 2 * (1 - 1 / factor)
    wider = np.maximum(ndimage.affine_transform(psf, np.full(3, 1 / factor), shift, order=5), 0)
    return np.asarray(wider / wider.sum(), np.float32)


def main() -> None:
    tables = {table.__name__: table for table in (Trial.peers, Trial.psfs, Trial.settings, Trial.widths)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="+", type=SceneFolder, metavar="SCENE_FOLDER")
    titles = "; ".join(f"{name}: {table.__doc__}" for name, table in tables.items())
    parser.add_argument("--tables", nargs="+", choices=tables, default=["peers"], metavar="NAME", help=titles)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        trials = [Trial(scene, Path(scratch)) for scene in arguments.scenes]
        for table in map(tables.get, arguments.tables):
            rows = [{"scene": f"`{trial.scene.name}`", **table(trial)} for trial in trials]
            print_table(table.__doc__, [list(rows[0]), *(list(row.values()) for row in rows)])


if __name__ == "__main__":
    main()
