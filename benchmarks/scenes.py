"""Write the benchmark scenes: simulated stacks whose truth is known.

    python -m benchmarks.scenes FOLDER [NAME ...]

A scene is a folder with observed.tif (beads in channel 2, if any), truth.tif, psf.tif (the PSF at mid-depth),
kernels.tif (one kernel a plane, if they differ) and scene.json (voxel size and detector). The six Gaussian scenes are
named for their detectors. Those that are named for a microscope are blurred by diffraction with aberrations, and have a
separate stack of 0.1 µm beads, beads.tif.
"""

import argparse
import json
import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.alignment import aligned
from benchmarks.processes import installed, measure
from restore.arrays import Array, Shape, Triple
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import Scene, SceneOptions, bead_exposure, simulate
from restore.simulation.scores import Scores, score

BEAD_DIAMETER_UM = 0.1
_AIR, _WATER, _SILICONE, _GLYCEROL, _OIL = 1.0, 1.333, 1.406, 1.46, 1.515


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


@dataclass(frozen=True)
class DiffractionDesign:
    recipe: SceneOptions
    microscope: Microscope
    first_depth_um: float
    sheet_fwhm_um: float | None = None

    def optics(self) -> Diffraction:
        grid = self.microscope, self.recipe.shape, self.recipe.voxel_um, self.first_depth_um
        # These radii hold the sheet down to 0.2% of its peak, and the cone as wide as it is there.
        return (
            LightSheet(*grid, fwhm_um=self.sheet_fwhm_um, radii=(8, 28, 28))
            if self.sheet_fwhm_um
            else Diffraction(*grid)
        )


class LightSheet(Diffraction):
    """A widefield lens whose specimen is lit by a Gaussian sheet in the plane of focus."""

    def __init__(self, *lens_and_grid: object, fwhm_um: float, radii: Shape) -> None:
        super().__init__(*lens_and_grid, radii)
        self.fwhm_um = fwhm_um

    def _sampled(self, fine: Array, offsets: list[Array]) -> Array:
        lit = np.exp(-4 * math.log(2) * (offsets[0] * self.voxel_um[0] / self.fwhm_um) ** 2)
        return super()._sampled(fine, offsets) * lit[:, None, None].astype(np.float32)


def _deep(specimen: str, detector: str, voxel_um: Triple, photons: float | None = None, seed: int = 0) -> SceneOptions:
    return replace(_recipe(specimen, detector, voxel_um, False, photons), shape=(48, 160, 160), seed=seed)


def _lens(modality: str, aperture: float, immersion: float, sample: float, **light: float) -> Microscope:
    return Microscope(
        modality=modality, numerical_aperture=aperture, immersion_index=immersion, sample_index=sample, **light
    )


def _aberrated(
    lens: Microscope, astigmatism: tuple[float, float], coma: tuple[float, float], spherical_um: float = 0.0
) -> Microscope:
    """Astigmatism and coma are each an error in µm and an angle in degrees."""
    lens = replace(lens, astigmatism_um=astigmatism[0], astigmatism_degrees=astigmatism[1])
    return replace(lens, coma_um=coma[0], coma_degrees=coma[1], spherical_um=spherical_um)


_BLUE, _RED = {"emission_um": 0.46, "excitation_um": 0.405}, {"emission_um": 0.6, "excitation_um": 0.561}
_FAR_RED = {"emission_um": 0.67, "excitation_um": 0.64}

# The defaults were developed on these and on the Gaussian scenes.
DIFFRACTION_DESIGNS = {
    "confocal_oil": DiffractionDesign(
        _deep("cell", "camera", (0.2, 0.07, 0.07)),
        _aberrated(_lens("confocal", 1.3, _OIL, 1.35), (0.015, 25), (0.02, 200), 0.01),
        first_depth_um=2,
    ),
    # A water lens turns a tilted coverslip into coma.
    "confocal_water": DiffractionDesign(
        _deep("tissue", "pmt", (0.25, 0.09, 0.09), photons=150),
        _aberrated(_lens("confocal", 1.2, _WATER, 1.37, **_RED), (0.01, 100), (0.04, 75), -0.01),
        first_depth_um=10,
    ),
    "confocal_air": DiffractionDesign(
        _deep("nuclei", "8-bit", (0.5, 0.12, 0.12)),
        _aberrated(_lens("confocal", 0.75, _AIR, _WATER, **_BLUE, pinhole_au=1.3), (0.025, 140), (0.01, 310)),
        first_depth_um=3,
    ),
    "confocal_dim": DiffractionDesign(
        _deep("mitochondria", "counting", (0.25, 0.08, 0.08), photons=12),
        _aberrated(_lens("confocal", 1.3, _SILICONE, 1.37, **_FAR_RED, pinhole_au=0.8), (0.03, 70), (0.02, 130), 0.025),
        first_depth_um=4,
    ),
    "two_photon": DiffractionDesign(
        _deep("filaments", "pmt", (0.6, 0.16, 0.16)),
        _aberrated(_lens("two-photon", 1.0, _WATER, 1.37, excitation_um=0.92), (0.06, 10), (0.045, 250)),
        first_depth_um=150,
    ),
    "widefield_oil": DiffractionDesign(
        _deep("cell", "camera", (0.3, 0.1, 0.1), photons=5000),
        _aberrated(_lens("widefield", 1.25, _OIL, 1.46), (0.02, 55), (0.015, 340), 0.01),
        first_depth_um=1,
    ),
}

# These were fixed before any was restored, and give the headline figures. Whoever sets a constant by them must
# replace them.
TEST_DESIGNS = {
    "confocal_filaments": DiffractionDesign(
        _deep("filaments", "counting", (0.16, 0.06, 0.06), photons=30, seed=701),
        _aberrated(_lens("confocal", 1.4, _OIL, 1.47, **_RED), (0.02, 110), (0.015, 40), 0.015),
        first_depth_um=3,
    ),
    "confocal_puncta": DiffractionDesign(
        _deep("puncta", "pmt", (0.3, 0.09, 0.09), photons=60, seed=702),
        _aberrated(_lens("confocal", 1.1, _WATER, 1.36), (0.025, 35), (0.03, 290)),
        first_depth_um=15,
    ),
    "confocal_nuclei": DiffractionDesign(
        _deep("nuclei", "pmt", (0.25, 0.08, 0.08), photons=20, seed=703),
        _aberrated(_lens("confocal", 1.3, _GLYCEROL, 1.42, **_BLUE), (0.01, 160), (0.02, 100), -0.01),
        first_depth_um=8,
    ),
    "confocal_tissue": DiffractionDesign(
        _deep("tissue", "8-bit", (0.6, 0.16, 0.16), photons=100, seed=704),
        _aberrated(_lens("confocal", 0.8, _AIR, 1.4, **_FAR_RED, pinhole_au=1.5), (0.03, 80), (0.025, 170), 0.01),
        first_depth_um=5,
    ),
    "two_photon_cell": DiffractionDesign(
        _deep("cell", "signed", (0.7, 0.18, 0.18), photons=50, seed=705),
        _aberrated(_lens("two-photon", 0.8, _WATER, 1.38, excitation_um=0.8), (0.04, 125), (0.05, 20), 0.02),
        first_depth_um=80,
    ),
    "widefield_mitochondria": DiffractionDesign(
        _deep("mitochondria", "camera", (0.3, 0.11, 0.11), photons=1500, seed=706),
        _aberrated(_lens("widefield", 1.2, _WATER, 1.36, **_RED), (0.015, 145), (0.025, 230), 0.015),
        first_depth_um=2,
    ),
    "widefield_nuclei": DiffractionDesign(
        _deep("nuclei", "camera", (0.6, 0.16, 0.16), photons=800, seed=707),
        _aberrated(_lens("widefield", 0.7, _AIR, _WATER, **_BLUE), (0.02, 15), (0.01, 120)),
        first_depth_um=2,
    ),
    "light_sheet_tissue": DiffractionDesign(
        _deep("tissue", "camera", (0.4, 0.13, 0.13), photons=400, seed=708),
        _aberrated(_lens("widefield", 1.0, _WATER, 1.35), (0.03, 95), (0.02, 320), 0.01),
        first_depth_um=30,
        sheet_fwhm_um=2.0,
    ),
}


class SceneFolder:
    """Reads a scene."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path).absolute()
        self.name = self.path.name
        self.facts = json.loads((self.path / "scene.json").read_text())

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
        return ["--psf", str(self.kernels_path)]

    def fit_beads(self, folder: Path, *options: str) -> Path:
        """The PSF file that `psf-fit` makes of the slide of beads, in `folder`."""
        path, beads = folder / f"{self.name}{''.join(options)}.json", self.path / "beads.tif"
        measure([installed("psf-fit"), beads, "--bead-diameter", BEAD_DIAMETER_UM, "-o", path, *options])
        return path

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


def write_scene(folder: Path, design: Design) -> Path:
    recipe = design.recipe
    planes = 1 if (design.growth, design.tilt_degrees) == (1, 0) else recipe.shape[0]
    kernels = deepening_kernels(planes, recipe.voxel_um, design.fwhm_um, design.growth, design.tilt_degrees)
    _write_files(folder, recipe, simulate(recipe, kernels), kernels[planes // 2])
    return folder


def write_diffraction_scene(folder: Path, design: DiffractionDesign) -> Path:
    recipe, sheet_um, optics = design.recipe, design.sheet_fwhm_um, design.optics()
    # Each bead's cone fills much of the field, so a slide for widefield holds fewer.
    beads_in_view = 15 if design.microscope.modality == "widefield" and not sheet_um else 60
    psf = optics.psf(optics.depth_um((recipe.shape[0] - 1) / 2))
    facts = {"microscope": asdict(design.microscope), "first_depth_um": design.first_depth_um}
    _write_files(folder, recipe, simulate(recipe, optics), psf, **facts)
    write_stack(folder / "beads.tif", [_bead_slide(recipe, optics, beads_in_view)], recipe.voxel_um)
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
    facts = {"voxel_um": recipe.voxel_um, **detector, **more_facts}
    (folder / "scene.json").write_text(json.dumps(facts, indent=1))


def parse_with_names(parser: argparse.ArgumentParser, known: Collection[str]) -> argparse.Namespace:
    """The arguments end in `names`, which are of `known` scenes and by default all of them."""
    parser.add_argument("names", nargs="*", default=list(known), metavar="NAME", help=", ".join(known))
    if unknown := set((arguments := parser.parse_args()).names) - set(known):
        parser.error(f"there is no {', '.join(unknown)}; choose from {', '.join(known)}")
    return arguments


def main() -> None:
    known = DESIGNS | DIFFRACTION_DESIGNS | TEST_DESIGNS
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    arguments = parse_with_names(parser, known)
    for name in arguments.names:
        write = write_scene if name in DESIGNS else write_diffraction_scene
        print(write(arguments.folder / name, known[name]), flush=True)


if __name__ == "__main__":
    main()
