"""Write the benchmark scenes: stacks with known truth, from dense to sparse, on six kinds of detector.

    python benchmarks/scenes.py FOLDER [NAME ...] [--seed N]

A scene is a folder with observed.tif (beads in channel 2, if any), truth.tif, psf.tif (the PSF at mid-depth),
kernels.tif (one kernel a plane, if they differ) and scene.json (voxel size, detector, and options for `restore`).
Six are blurred by Gaussians. The six that are named for a microscope are blurred by diffraction with aberrations, and
have a separate stack of 0.1 µm beads, beads.tif.
"""

import argparse
import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile

from restore.arrays import Array, Triple
from restore.simulation.alignment import aligned
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import Scene, SceneOptions, bead_exposure, simulate
from restore.simulation.scores import Scores, score


@dataclass(frozen=True)
class Design:
    recipe: SceneOptions
    fwhm_um: Triple
    growth: float = 1.0
    tilt_degrees: float = 0.0


def _recipe(specimen: str, detector: str, voxel_um: Triple, beads: bool, photons: float | None = None) -> SceneOptions:
    shape = (40, 160, 160)
    return SceneOptions(
        shape=shape, voxel_um=voxel_um, specimen=specimen, detector=detector, photons=photons, beads=beads
    )


DESIGNS = {
    "tissue_pmt": Design(_recipe("tissue", "pmt", (0.4, 0.15, 0.15), beads=True), (1.5, 0.42, 0.42), 1.5, 5),
    "puncta_camera": Design(_recipe("puncta", "camera", (0.2, 0.065, 0.065), beads=True), (0.7, 0.25, 0.25), 1.3),
    "mitochondria_counting": Design(_recipe("mitochondria", "counting", (0.15, 0.05, 0.05), False), (0.6, 0.2, 0.2)),
    "nuclei_8bit": Design(_recipe("nuclei", "8-bit", (0.5, 0.12, 0.12), beads=False), (1.2, 0.35, 0.35), 1.4, -8),
    "cell_signed": Design(_recipe("cell", "signed", (0.12, 0.12, 0.12), beads=False), (0.9, 0.33, 0.4), 1.2, 20),
    "tissue_float": Design(_recipe("tissue", "float", (0.25, 0.1, 0.1), False, photons=4000), (0.8, 0.3, 0.3), 1.6),
}


BEAD_DIAMETER_UM = 0.1
_AIR, _WATER, _SILICONE, _OIL = 1.0, 1.333, 1.406, 1.515


@dataclass(frozen=True)
class DiffractionDesign:
    recipe: SceneOptions
    microscope: Microscope
    first_depth_um: float
    beads_in_view: int = 60


def _deep_recipe(specimen: str, detector: str, voxel_um: Triple, photons: float | None = None) -> SceneOptions:
    return replace(_recipe(specimen, detector, voxel_um, beads=False, photons=photons), shape=(48, 160, 160))


DIFFRACTION_DESIGNS = {
    "confocal_oil": DiffractionDesign(
        _deep_recipe("cell", "camera", (0.2, 0.07, 0.07)),
        Microscope(
            numerical_aperture=1.3,
            immersion_index=_OIL,
            sample_index=1.35,
            astigmatism_um=0.015,
            astigmatism_degrees=25,
            coma_um=0.02,
            coma_degrees=200,
            spherical_um=0.01,
        ),
        first_depth_um=2,
    ),
    # A water lens turns a tilted coverslip into coma.
    "confocal_water": DiffractionDesign(
        _deep_recipe("tissue", "pmt", (0.25, 0.09, 0.09), photons=150),
        Microscope(
            numerical_aperture=1.2,
            immersion_index=_WATER,
            sample_index=1.37,
            emission_um=0.6,
            excitation_um=0.561,
            astigmatism_um=0.01,
            astigmatism_degrees=100,
            coma_um=0.04,
            coma_degrees=75,
            spherical_um=-0.01,
        ),
        first_depth_um=10,
    ),
    "confocal_air": DiffractionDesign(
        _deep_recipe("nuclei", "8-bit", (0.5, 0.12, 0.12)),
        Microscope(
            numerical_aperture=0.75,
            immersion_index=_AIR,
            sample_index=_WATER,
            emission_um=0.46,
            excitation_um=0.405,
            pinhole_au=1.3,
            astigmatism_um=0.025,
            astigmatism_degrees=140,
            coma_um=0.01,
            coma_degrees=310,
        ),
        first_depth_um=3,
    ),
    "confocal_dim": DiffractionDesign(
        _deep_recipe("mitochondria", "counting", (0.25, 0.08, 0.08), photons=12),
        Microscope(
            numerical_aperture=1.3,
            immersion_index=_SILICONE,
            sample_index=1.37,
            emission_um=0.67,
            excitation_um=0.64,
            pinhole_au=0.8,
            astigmatism_um=0.03,
            astigmatism_degrees=70,
            coma_um=0.02,
            coma_degrees=130,
            spherical_um=0.025,
        ),
        first_depth_um=4,
    ),
    "two_photon": DiffractionDesign(
        _deep_recipe("filaments", "pmt", (0.6, 0.16, 0.16)),
        Microscope(
            modality="two-photon",
            numerical_aperture=1.0,
            immersion_index=_WATER,
            sample_index=1.37,
            excitation_um=0.92,
            astigmatism_um=0.06,
            astigmatism_degrees=10,
            coma_um=0.045,
            coma_degrees=250,
        ),
        first_depth_um=150,
    ),
    # Each bead's cone fills much of the field, so a slide for widefield holds fewer.
    "widefield_oil": DiffractionDesign(
        _deep_recipe("cell", "camera", (0.3, 0.1, 0.1), photons=5000),
        Microscope(
            modality="widefield",
            numerical_aperture=1.25,
            immersion_index=_OIL,
            sample_index=1.46,
            astigmatism_um=0.02,
            astigmatism_degrees=55,
            coma_um=0.015,
            coma_degrees=340,
            spherical_um=0.01,
        ),
        first_depth_um=1,
        beads_in_view=15,
    ),
}


class SceneFolder:
    """Reads a scene."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.name = self.path.name
        self.facts = json.loads((path / "scene.json").read_text())

    @cached_property
    def truth(self) -> Array:
        return tifffile.imread(self.path / "truth.tif")

    @cached_property
    def observed(self) -> Array:
        return tifffile.imread(self.path / "observed.tif")

    @property
    def light(self) -> Array:
        """The specimen's channel less the true offset."""
        specimen = self.observed[:, 0] if self.observed.ndim == 4 else self.observed
        return np.subtract(specimen, self.facts.get("offset", 0), dtype=np.float32)

    @property
    def psf(self) -> Array:
        return tifffile.imread(self.path / "psf.tif")

    @property
    def kernels_path(self) -> Path:
        return next(path for path in (self.path / "kernels.tif", self.path / "psf.tif") if path.exists())

    @property
    def options(self) -> list[str]:
        """What a user would give `restore`: the beads if there are any, else the true PSF."""
        if self.observed.ndim == 4:
            return ["--bead-channel", "2"]
        # A lone PSF marks a widefield scene, whose haze hides the offset, unless the scene says what to add.
        hazy = self.kernels_path.name == "psf.tif"
        extra = self.facts.get("options", ["--offset", str(self.facts.get("offset", 0))] if hazy else [])
        return ["--psf", str(self.kernels_path), *extra]

    def score(self, estimate: Array | Path) -> Scores:
        """Under diffraction the PSF has no one centre, so the estimate is first moved onto the truth."""
        volume = tifffile.imread(estimate) if isinstance(estimate, Path) else estimate
        return score([(self.truth, aligned(self.truth, volume) if "microscope" in self.facts else volume)])


def write_stack(path: Path, channels: list[Array], voxel_um: Triple) -> None:
    """An ImageJ hyperstack in the channels' own type; ImageJ has no signed integers, so those go as OME-TIFF."""
    stack, (z, y, x) = np.stack(channels, axis=1), voxel_um
    if stack.dtype.kind == "i":
        sizes = {"PhysicalSizeZ": z, "PhysicalSizeY": y, "PhysicalSizeX": x}
        tifffile.imwrite(path, stack, ome=True, photometric="minisblack", metadata={"axes": "ZCYX", **sizes})
    else:
        metadata = {"axes": "ZCYX", "spacing": z, "unit": "um"}
        tifffile.imwrite(path, stack, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata)


def write_scene(folder: Path, design: Design, seed: int = 0) -> Path:
    recipe = replace(design.recipe, seed=seed)
    planes = 1 if (design.growth, design.tilt_degrees) == (1, 0) else recipe.shape[0]
    kernels = deepening_kernels(planes, recipe.voxel_um, design.fwhm_um, design.growth, design.tilt_degrees)
    _write_files(folder, recipe, simulate(recipe, kernels), kernels[planes // 2])
    return folder


def write_diffraction_scene(folder: Path, design: DiffractionDesign, seed: int = 0) -> Path:
    recipe = replace(design.recipe, seed=seed)
    optics = Diffraction(design.microscope, recipe.shape, recipe.voxel_um, design.first_depth_um)
    psf = optics.psf(optics.depth_um((recipe.shape[0] - 1) / 2))
    facts = {"microscope": asdict(design.microscope), "first_depth_um": design.first_depth_um}
    _write_files(folder, recipe, simulate(recipe, optics), psf, **facts)
    write_stack(folder / "beads.tif", [_bead_slide(recipe, optics, design.beads_in_view)], recipe.voxel_um)
    return folder


def _bead_slide(recipe: SceneOptions, optics: Diffraction, in_view: int) -> Array:
    """Beads set in a gel: anywhere, so some touch each other, and some shine in from outside."""
    rng = np.random.default_rng(recipe.seed)
    low, high = np.negative(optics.radii), np.add(recipe.shape, optics.radii)
    count = round(in_view * np.prod((high - low) / recipe.shape))
    image = optics.beads(rng.uniform(low, high, (count, 3)), rng.lognormal(0, 0.2, count), BEAD_DIAMETER_UM)
    return recipe.sensor.record(bead_exposure(recipe.sensor, image.max()) * image, rng)


def _write_files(folder: Path, recipe: SceneOptions, scene: Scene, psf: Array, **more_facts: object) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_stack(folder / "observed.tif", scene.channels, recipe.voxel_um)
    write_stack(folder / "truth.tif", [scene.truth], recipe.voxel_um)
    write_stack(folder / "psf.tif", [psf], recipe.voxel_um)
    if len(scene.kernels) > 1:
        tifffile.imwrite(folder / "kernels.tif", scene.kernels, photometric="minisblack")
    detector = {name: getattr(recipe.sensor, name) for name in ("offset", "gain", "read_noise", "memory")}
    facts = {"voxel_um": recipe.voxel_um, **detector, "options": [], **more_facts}
    (folder / "scene.json").write_text(json.dumps(facts, indent=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    known = [*DESIGNS, *DIFFRACTION_DESIGNS]
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"there is no scene {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in arguments.names or known:
        if name in DESIGNS:
            write_scene(arguments.folder / name, DESIGNS[name], arguments.seed)
        else:
            write_diffraction_scene(arguments.folder / name, DIFFRACTION_DESIGNS[name], arguments.seed)
        scene = SceneFolder(arguments.folder / name)
        print(f"{name}: observed SNR {scene.score(scene.light).snr_db:.2f} dB")


if __name__ == "__main__":
    main()
