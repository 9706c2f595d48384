"""Check the report's evidence against the truth, on pure noise, and on a field that was recorded twice.

    python -m benchmarks.evidence SCENE_FOLDER ... [--repeat FIRST SECOND] [--cost]

The folders are those of benchmarks.scenes, and `restore` gets their beads. A true resolution is the period at which an
image's correlation with the specimen falls to a half. With `--cost`, each is also timed without the report.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import restore
from benchmarks.alignment import aligned
from benchmarks.processes import measure, restore_command, summary_of
from benchmarks.scenes import SceneFolder, write_stack
from benchmarks.tables import print_table
from psf import gaussian_psf, load_psf
from psf.models.gaussian import FWHM_PER_SIGMA
from restore.arrays import Array
from restore.evidence.crop import Crop, Focus
from restore.evidence.gathering import gather
from restore.evidence.resolution import sectors
from restore.evidence.spectra import Spectra
from restore.operators.haze import focus_widths

# Two whole recordings correlate by this much where two halves of one do by 1/7.
WHOLE_THRESHOLD = 0.25
NOISE_SHAPE, NOISE_VOXEL_UM, NOISE_FWHM_UM = (32, 128, 128), (0.2, 0.07, 0.07), (0.7, 0.24, 0.24)


def reported(stack: Path, output: Path, *options: object) -> tuple[dict[str, Any], float]:
    """Give the first channel's summary, and the command's seconds."""
    run = measure(restore_command(stack, output, "--report", output.with_suffix(".html"), *options))
    return summary_of(output)["stacks"][0]["channels"][0], run.seconds


def crossings(one: Array, other: Array, focus: Focus, threshold: float) -> dict[str, float]:
    spectra = Spectra(one, focus)
    pair = spectra.of(one.astype(np.float32)), spectra.of(other.astype(np.float32))
    return {
        name: 1000 * fwhm_um / sector.crossing(sector.correlation(*pair), threshold)
        for name, (sector, fwhm_um) in sectors(spectra).items()
    }


def beside(figure: float | None, true: float) -> str:
    return f"{figure:.0f} ({true:.0f}, {figure / true - 1:+.0%})" if figure else f"none ({true:.0f})"


def against_the_truth(scenes: list[SceneFolder], scratch: Path, is_timed: bool) -> Iterator[list[str]]:
    columns = [f"{name}, {when}" for when in ("before", "after") for name in ("lateral", "axial")]
    yield ["scene", *columns, "dimmest kept, photons", "its light", *["seconds added"] * is_timed]
    for scene in scenes:
        psf = scene.fit_beads(scratch) if (scene.path / "beads.tif").exists() else scene.kernels_path
        stack, output, options = scene.path / "observed.tif", scratch / "restored.tif", ("--psf", psf, "--channel", 1)
        channel, seconds = reported(stack, output, *options)
        resolution, voxel_um = channel["resolution"], tuple(scene.facts["voxel_um"])
        crop = tuple(slice(first - 1, last) for first, last in resolution["crop"])
        focus = Focus(focus_widths(load_psf(psf).kernels(scene.truth.shape, voxel_um)), voxel_um)
        row = [f"`{scene.name}`"]
        for when, image in (("before", scene.light), ("after", tifffile.imread(output))):
            true = crossings(aligned(scene.truth, image)[crop], scene.truth[crop], focus, 0.5)
            row += [beside(resolution[when][f"{name}_nm"], figure) for name, figure in true.items()]
        dimmest = channel["recovery"] and channel["recovery"]["dimmest_kept"]
        row += [f"{dimmest['photons']:g}", f"{dimmest['recovered']:.2f}"] if dimmest else ["none", ""]
        yield row + ([f"{seconds - measure(restore_command(stack, output, *options)).seconds:.1f}"] if is_timed else [])


def on_noise(scratch: Path) -> Iterator[list[str]]:
    yield ["photons", "read noise", "correlated", "before", "after"]
    rng = np.random.default_rng(0)
    for photons, read_noise, sigma in ((0, 3, 0), (0.2, 0, 0), (5, 2, 0), (500, 2, 0), (20, 2, 0.6)):
        noise = 100 + 2 * rng.poisson(photons, NOISE_SHAPE) + rng.normal(0, read_noise, NOISE_SHAPE)
        write_stack(path := scratch / "noise.tif", [ndimage.gaussian_filter(noise, sigma).astype("f4")], NOISE_VOXEL_UM)
        found = reported(path, scratch / "restored.tif", "--fwhm", ",".join(map(str, NOISE_FWHM_UM)))[0]["resolution"]
        path.unlink()
        figures = (", ".join(str(each or "none") for each in found[when].values()) for when in ("before", "after"))
        yield [f"{photons:g}", f"{read_noise:g}", "yes" if sigma else "no", *figures]


def on_a_repeat(paths: list[Path], scratch: Path) -> Iterator[list[str]]:
    stacks = list(map(restore.StackReader, paths))
    calibration = restore.calibrate(stacks[0])
    images = [np.squeeze(restore.apply(each, calibration).image, (0, 1, 2)) for each in stacks]  # type: ignore[arg-type]
    recorded, voxel_um = [each.read() for each in stacks], tuple(size or 1.0 for size in stacks[0].voxel_um)
    focus = Focus(focus_widths(calibration.channels[0].psf.kernels(images[0].shape, voxel_um)), voxel_um)
    yield ["from", "before", "after"]
    for path in paths:
        found = reported(path, scratch / "restored.tif")[0]["resolution"]
        yield [f"the report on {path.name}", *(f"{found[when]['lateral_nm']:.0f}" for when in ("before", "after"))]
    for threshold in (WHOLE_THRESHOLD, 0.5):
        pairs = (crossings(*np.reshape(pair, (2, *images[0].shape)), focus, threshold) for pair in (recorded, images))
        yield [f"the two recordings, at {threshold}", *(f"{each['lateral']:.0f}" for each in pairs)]


class Glow:
    """A specimen on an even glow, restored and examined through the library."""

    def __init__(self, specimen: Array, glow: float, rng: np.random.Generator) -> None:
        model = gaussian_psf(NOISE_FWHM_UM)
        kernels = model.kernels(NOISE_SHAPE, NOISE_VOXEL_UM)
        focus = Focus(focus_widths(kernels), NOISE_VOXEL_UM)
        blurred = ndimage.gaussian_filter(specimen, np.divide(NOISE_FWHM_UM, NOISE_VOXEL_UM) / FWHM_PER_SIGMA)
        observed = rng.poisson(blurred + glow).astype(np.float32)
        calibration = restore.calibrate(observed, model, voxel_um=NOISE_VOXEL_UM, offset=0, gain=1, trust_psf=True)
        parameters = calibration.channels[0].parameters
        self.evidence = gather(
            Crop((slice(None),) * 3, observed, kernels, None, calibration.settings, parameters, focus)
        )

    def doubted(self, points: Array) -> list[str]:
        """Count the doubtful among the true peaks, and among the false ones."""
        found = self.evidence.disagreement
        is_true = ndimage.maximum_filter(points, 5)[*found.peaks.T] > 0
        return [f"{np.count_nonzero(~found.stand_out[part])} of {part.sum()}" for part in (is_true, ~is_true)]

    def counted(self, points: Array) -> float:
        """Give the share of the points that outshine all but two false peaks."""
        image = ndimage.gaussian_filter(self.evidence.image, 0.8)
        peaks = image * (image == ndimage.maximum_filter(image, 5))
        false = np.sort(peaks[ndimage.maximum_filter(points, 7) == 0])[-3]
        return float(np.mean(ndimage.maximum_filter(peaks, 5)[points > 0] > false))


def lattice_of(light: float) -> Array:
    points = np.zeros(NOISE_SHAPE)
    points[8::16, 10:-8:18, 10:-8:18] = light
    return points


def on_a_glow() -> Iterator[list[str]]:
    """The recovery test names a light. Points of that light, and of half, are then counted as a user would."""
    yield ["glow", "dimmest kept", "counted at that", "at half of it", "true peaks doubted", "false peaks doubted"]
    rng = np.random.default_rng(1)
    for glow in (0.1, 1, 10, 100):
        recovery = Glow(np.zeros(NOISE_SHAPE), glow, rng).evidence.recovery
        assert recovery
        assert recovery.dimmest_kept is not None
        points = lattice_of(light := recovery.brightnesses[recovery.dimmest_kept].light)
        full, half = (Glow(points * share, glow, rng) for share in (1, 0.5))
        yield [
            f"{glow:g}",
            f"{light:g}",
            *(f"{each.counted(points):.0%}" for each in (full, half)),
            *full.doubted(points),
        ]


def on_filaments() -> Iterator[list[str]]:
    """Each bead has the light of eight voxels of its filament, so that it about triples the filament there."""
    yield ["photons a voxel of filament", "beads doubted", "false beads doubted"]
    rng = np.random.default_rng(2)
    for light in (20, 100, 1000):
        filaments, beads = np.zeros(NOISE_SHAPE), lattice_of(8 * light)
        filaments[8::16, 10:-8:18], beads[..., 64:] = light, 0
        yield [f"{light}", *Glow(filaments + beads, 0.2, rng).doubted(beads)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="*", type=SceneFolder, metavar="SCENE_FOLDER")
    parser.add_argument("--repeat", nargs=2, type=Path, help="two files of one field, which record their optics")
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if arguments.repeat:
            print_table("Lateral resolution in nm of a repeated field", on_a_repeat(arguments.repeat, scratch))
        print_table("Points on a glow, in photons", on_a_glow())
        print_table("Beads on even filaments", on_filaments())
        print_table("Resolution of pure noise", on_noise(scratch))
        rows = against_the_truth(arguments.scenes, scratch, arguments.cost)
        print_table("Resolution in nm (the truth's, and the error)", rows)


if __name__ == "__main__":
    main()
