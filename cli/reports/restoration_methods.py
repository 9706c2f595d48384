"""The methods paragraph of one restored channel, with the papers that it cites."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from cli.reports.restoration_corrections import in_words
from cli.reports.restoration_facts import Facts
from psf import Optics
from psf.complete_optics import WITH_PINHOLE, CompleteOptics
from psf.models.theoretical import TheoreticalPsf
from restore.damage.messages import CORRECTIONS
from restore.solving.pairing import completed
from restore.text import figure
from restore.version import installed_version

# The titles, by the authors and year under which a paragraph cites them.
_PAPERS = {
    "Chen et al., 2013": "High-resolution noise substitution to measure overfitting and validate resolution in 3D "
    "structure determination by single particle electron cryomicroscopy",
    "Chouzenoux and Fest, 2023": "Convergence analysis of block majorize-minimize subspace approach",
    "Chouzenoux, Idier and Moussaoui, 2011": "A majorize-minimize strategy for subspace optimization applied to image "
    "restoration",
    "Chouzenoux, Pesquet and Repetti, 2016": "A block coordinate variable metric forward-backward algorithm",
    "Fest, 2023": "Stochastic majoration-minimization algorithms (thesis)",
    "Gibson and Lanni, 1992": "Experimental test of an analytical model of aberration in an oil-immersion objective "
    "lens used in three-dimensional light microscopy",
    "Hanser et al., 2004": "Phase-retrieved pupil functions in wide-field fluorescence microscopy",
    "Lauga": "A block-coordinate descent framework for non-convex composite optimization",
    "Lucas and Kanade, 1981": "An iterative image registration technique with an application to stereo vision",
    "Martin, Chouzenoux and Pesquet, 2021": "A penalized subspace strategy for solving large-scale constrained "
    "optimization problems",
    "Richards and Wolf, 1959": "Electromagnetic diffraction in optical systems II",
    "Rieger et al., 2024": "Single image Fourier ring correlation",
    "Rousseeuw, 1984": "Least median of squares regression",
}
_ALGORITHMS = {
    "3mg": "the majorize-minimize memory gradient algorithm 3MG (Chouzenoux, Idier and Moussaoui, 2011; Fest, 2023)",
    "qmm": "the quadratic majorize-minimize algorithm (Fest, 2023)",
    "b2ms": "the block majorize-minimize subspace algorithm B2MS (Chouzenoux and Fest, 2023)",
    "bp3mg": "the block-parallel memory gradient algorithm BP3MG (Fest, 2023)",
    "bd3mg": "the block-distributed memory gradient algorithm BD3MG (Fest, 2023)",
    "abgd": "asynchronous block gradient descent (Fest, 2023)",
    "p3mg": "the penalised subspace algorithm P-3MG (Martin, Chouzenoux and Pesquet, 2021)",
    "vmfb": "block variable-metric forward-backward splitting (Chouzenoux, Pesquet and Repetti, 2016)",
    "reweighted": "iteratively reweighted block-coordinate descent (Lauga)",
    "sabrina": "the stochastic subspace algorithm SABRINA (Fest, 2023)",
}
_BEAD_MODELS = {
    "gaussian": "as a 3D Gaussian",
    "pupil": "by fitting a pupil function (Hanser et al., 2004)",
    "detailed": "by fitting one image to all of them",
    "measured": "by averaging their images",
}
_MICROSCOPES = {"spinning-disk": "spinning-disk confocal"}
# What a paper should state, by the field of `Optics`.
_EXPECTED = {
    "modality": "kind of microscope",
    "numerical_aperture": "NA",
    "immersion_index": "immersion medium",
    "wavelength_um": "emission wavelength",
}


def methods(facts: Facts) -> str:
    sentences = (*_recording(facts), *_psf(facts), *_solving(facts), *in_words(facts.corrections), *_resolution(facts))
    paragraph = " ".join(sentences)
    cited = [f"{key}, “{title}”" for key, title in _PAPERS.items() if re.search(rf"(\(|; ){key}[);]", paragraph)]
    return f"{paragraph} References: {'; '.join(cited)}."


def unknown_optics(facts: Facts) -> list[str]:
    """Name what the paragraph lacks, since neither the file nor an option gave it."""
    if isinstance(facts.psf, TheoreticalPsf):
        return []
    optics = _recorded_optics(facts)
    needless = {"wavelength_um"} if optics.modality == "two-photon" else set()
    lacking = [name for field, name in _EXPECTED.items() if not (getattr(optics, field) or field in needless)]
    return lacking + ["voxel size"] * (not _voxel(facts))


def _recorded_optics(facts: Facts) -> Optics:
    recorded = facts.info.imaging_optics(facts.index)
    optics = Optics().completed_from(recorded)
    # An emission that was inferred from the laser is no fact for a paper.
    return optics if recorded.emission_um else replace(optics, wavelength_um=None)


def _optics(optics: Optics | CompleteOptics, magnification: float | None) -> str:
    modality = optics.modality or ""
    parts = [_MICROSCOPES.get(modality, modality), magnification and f"{magnification:g}× lens"]
    parts += [
        optics.numerical_aperture and f"NA {optics.numerical_aperture:g}",
        optics.immersion_index and f"immersion index {optics.immersion_index:.4g}",
        optics.sample_index and f"sample index {optics.sample_index:.4g}",
    ]
    # A computed PSF depends on the laser only through a pinhole or two photons.
    if optics.excitation_um and (isinstance(optics, Optics) or modality in (*WITH_PINHOLE, "two-photon")):
        parts.append(f"excitation {1000 * optics.excitation_um:.0f} nm")
    if optics.wavelength_um and modality != "two-photon":
        parts.append(f"emission {1000 * optics.wavelength_um:.0f} nm")
    if optics.pinhole_au and modality in WITH_PINHOLE:
        parts.append(f"pinhole {optics.pinhole_au:.2f} Airy units")
    parts.append(optics.sheet_thickness_um and f"sheet thickness {optics.sheet_thickness_um:.2g} µm")
    return ", ".join(str(part) for part in parts if part)


def _voxel(facts: Facts) -> str:
    # The Z of a skewed stack is the scan's step, which has its own sentence.
    is_plane = facts.info.shape[0] == 1 or bool(facts.info.skew)
    sizes = facts.info.voxel_um[is_plane:][::-1]
    lengths = [figure(1000 * size, 4) for size in sizes if size]
    names = "pixels of {} nm" if is_plane else "voxels of {} nm in X, Y and Z"
    return names.format(" × ".join(lengths)) if len(lengths) == len(sizes) else ""


def _recording(facts: Facts) -> Iterator[str]:
    optics = "" if isinstance(facts.psf, TheoreticalPsf) else _optics(_recorded_optics(facts), _magnification(facts))
    known = "; ".join(filter(None, (optics, _voxel(facts))))
    yield f"Images{f' ({known})' * bool(known)} were deconvolved with mmrestore {installed_version()}."
    if facts.stacks > 1:
        yield f"The {facts.stacks} stacks shared one PSF, noise model and regularisation weight."


def _magnification(facts: Facts) -> float | None:
    return facts.info.channel_optics(facts.index).magnification


def _psf(facts: Facts) -> Iterator[str]:
    summary, psf = facts.record["psf"], facts.psf
    if isinstance(psf, TheoreticalPsf):
        papers = "Richards and Wolf, 1959" + "; Gibson and Lanni, 1992" * psf.microscope.is_mismatched
        optics = _optics(psf.microscope, _magnification(facts))
        origin = f"computed by vector diffraction theory ({papers}) for these optics: {optics}"
    elif getattr(psf, "bead_range_um", None):
        size = f" of {1000 * facts.bead_diameter_um:g} nm" if facts.bead_diameter_um else ""
        where = f" in channel {facts.bead_channel} of the same stack" if facts.bead_channel else ""
        origin = f"measured on fluorescent beads{size}{where}, {_BEAD_MODELS[summary['model']]}"
    else:
        origin = "taken to be a Gaussian" if summary["model"] == "gaussian" else "taken from an image file"
    yield f"The point-spread function (PSF) was {origin}."
    if summary.get("found"):
        yield f"It was then fitted to the specimen, which gave {summary['found']}."
    elif isinstance(psf, TheoreticalPsf) and psf.aberrations and any(psf.aberrations.zernike_um):
        yield "Its aberrations had been fitted to a specimen."
    yield _extent(facts)
    adjustment = facts.adjustment
    changes = [f"{adjustment.flip} in Z"] * bool(adjustment.flip)
    changes += [f"stretched {adjustment.stretch:.1f} times along Z"] * (adjustment.stretch > 1)
    changes += [f"narrowed to {adjustment.width:.0%} of its widths"] * (adjustment.width < 1)
    if changes:
        yield f"To fit the data it was {' and '.join(changes)}."


def _extent(facts: Facts) -> str:
    summary, is_plane = facts.record["psf"], facts.info.shape[0] == 1
    ways = ["with depth"] * summary["varies_with_depth"] + ["across the field"] * summary["varies_over_field"]
    text = f"It varied {' and '.join(ways)}" if ways else "It was the same throughout the image"
    if "fwhm_um" not in summary:
        return f"{text}."
    top, bottom = (" × ".join(f"{1000 * each:.0f}" for each in row[is_plane:][::-1]) for row in summary["fwhm_um"])
    text += f", with a Gaussian FWHM of {top} nm" + " in X, Y and Z" * (not is_plane)
    if summary["varies_with_depth"]:
        first_um, last_um = summary["depth_um"]
        text += f" at a depth of {first_um:.3g} µm and {bottom} nm at {last_um:.3g} µm"
    return f"{text}."


def _solving(facts: Facts) -> Iterator[str]:
    record, settings, detector = facts.record, completed(facts.settings), facts.parameters.detector
    if mended := [line.partition(";")[0] for line in record["damage"] if line.startswith(CORRECTIONS)]:
        yield f"Beforehand the program {' and '.join(mended)}."
    if facts.excluded:
        yield f"Voxels that held no measurement ({facts.excluded}) were left out of the fit."
    if facts.published:
        if settings.offset:
            yield f"An offset of {figure(settings.offset, 5)} counts was subtracted."
        yield f"The objective was equation 5.78 of the method's source (Fest, 2023), with {facts.published_weights}."
    else:
        yield (
            f"A detector offset of {figure(detector.offset, 4)} counts was subtracted, and the noise was modelled as "
            f"Poisson and Gaussian, with a gain of {figure(detector.gain)} counts per photon and a read noise of "
            f"{figure(detector.read_noise)} counts."
        )
        yield _objective(facts)
    variant = f" in its variant “{settings.variant}”" if facts.settings.variant else ""
    ending = "" if record["converged"] else ", and was stopped before the image had settled"
    tiles = max(volume["tiles"] for volume in record["volumes"])
    where = f" on {tiles} overlapping tiles" * (tiles > 1)
    algorithm = _ALGORITHMS[settings.backend] + variant
    yield f"The solver was {algorithm}, which ran for {record['iterations']} iterations{where}{ending}."
    yield "Intensities are in the units of the recording."


def _objective(facts: Facts) -> str:
    settings = completed(facts.settings)
    if settings.backend == "p3mg":
        low, high = settings.bounds or (0, math.inf)
        bounds = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        fit = "to their noise level" + (f" (--strength {settings.strength:g})" if settings.strength != 1 else "")
        return f"The image was that of least semi-local total variation, with values {bounds}, to fit the data {fit}."
    penalty = f"the {settings.penalty} penalty"
    if settings.penalty == "hyperbolic":
        penalty = "an edge-preserving penalty on the first and second derivatives of its square root"
    return (
        f"The image was found by non-negative weighted least squares with {penalty}, whose regularisation weight "
        f"(λ = {figure(facts.weight)}) was {facts.weight_source}."
    )


def _resolution(facts: Facts) -> Iterator[str]:
    if not (resolution := facts.record.get("resolution")):
        return
    pairs = {name: [resolution[when][f"{name}_nm"] for when in ("before", "after")] for name in ("lateral", "axial")}
    limit = {
        name: " (the limit of the measurement)" * (new == resolution["limit"][f"{name}_nm"])
        for name, (_, new) in pairs.items()
    }
    changes = [f"{name}ly from {old:.0f} to {new:.0f} nm{limit[name]}" for name, (old, new) in pairs.items() if old]
    if changes:
        yield (
            "By Fourier shell correlation of two independent halves of the photons (Rieger et al., 2024), at a "
            "threshold of 1/7 and corrected for the penalty that they share (Chen et al., 2013), the resolution went "
            f"{' and '.join(changes)}."
        )
