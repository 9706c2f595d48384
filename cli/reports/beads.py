"""The report of `psf-fit`."""

from collections.abc import Sequence

import numpy as np

from cli.reports import beads_field, beads_figures
from cli.reports.beads_check import add_check
from cli.reports.beads_table import FittedChannel, bead_rows
from cli.reports.page import HtmlPage
from psf.beads import messages
from psf.beads.bead import count_reasons, tilt_degrees
from psf.beads.check.record import Check
from psf.beads.colours import ColourFit
from psf.beads.fit import BeadFit
from psf.beads.surfaces import FEWEST_BEADS, extent_um
from psf.complete_optics import CompleteOptics
from psf.models.cone import ConePsf
from psf.models.detailed import DetailedPsf
from psf.models.sampled import SampledPsf
from restore.version import installed_version

MOST_PROJECTIONS, MOST_ROWS = 6, 1000
LISTED = {
    "bead": "Bead",
    "z_um": "Z (µm)",
    "y_um": "Y (µm)",
    "x_um": "X (µm)",
    "fwhm_z_um": "FWHM Z",
    "fwhm_y_um": "FWHM Y",
    "fwhm_x_um": "FWHM X",
    "amplitude": "Peak",
    "misfit": "Misfit",
    "reason": "Left out as",
}


def bead_report(fitted: Sequence[FittedChannel], colours: ColourFit | None, checks: Sequence[Check]) -> HtmlPage:
    page = HtmlPage("PSF from beads", "; ".join(fitted[0].names))
    add_check(page, fitted, checks)
    if colours:
        page.heading("Chromatic shift")
        page.facts(zip((f"Channel {each.colour}" for each in fitted), colours.lines, strict=True))
    for each in fitted:
        if colours:
            page.heading(f"Channel {each.colour}", level=1)
        _add_channel(page, each.fit, each.names, each.theory.microscope)
    return page


def _add_channel(page: HtmlPage, fit: BeadFit, names: Sequence[str], microscope: CompleteOptics | None) -> None:
    _result(page, fit)

    page.heading("Beads")
    for index, name in enumerate(names[:MOST_PROJECTIONS]):
        beads_figures.field(page, fit, index, name)
    if len(names) > MOST_PROJECTIONS:
        page.paragraph(f"The first {MOST_PROJECTIONS} of {len(names)} stacks are shown.")

    if fit.detail:
        page.heading("Bead, models and residuals")
        for example in fit.detail.examples:
            beads_figures.example(page, example, fit.beads.index(example.bead) + 1)
    images = fit.psf.points if isinstance(fit.psf, DetailedPsf) else fit.psf
    if isinstance(images, SampledPsf):
        page.heading("The PSF")
        beads_figures.sections(page, images)

    page.heading("Widths and tilt against depth")
    beads_figures.against_depth(page, fit, microscope)

    if extent_um(fit.stacks) is not None and len(fit.kept) >= FEWEST_BEADS:
        page.heading("Over the field")
        beads_field.widths(page, fit)
        beads_field.brightness(page, fit)
        if fit.psf.over_field:
            beads_field.images(page, fit.psf.over_field)

    page.heading("Method")
    page.quote(_method(fit))
    rows = [[row[key] for key in LISTED] for row in bead_rows(fit, names)][:MOST_ROWS]
    which = f"All {len(rows)}" if len(rows) == len(fit.beads) else f"The first {len(rows)} (--table has all)"
    page.table(list(LISTED.values()), rows, folded_under=f"{which} spots, with their widths as imaged")


def _result(page: HtmlPage, fit: BeadFit) -> None:
    page.heading("The fit")
    dropped = count_reasons(fit.beads)
    voxels = dict.fromkeys(", ".join(f"{size:.4g}" for size in stack.voxel_um) for stack in fit.stacks)
    facts = [
        ("Model", _model(fit)),
        ("3D Gaussian", messages.describe(fit.gaussian, fit.depth_model)),
        ("Change over the field", fit.describe_field()),
        *([("Pupil", messages.describe_pupil(fit.psf))] if isinstance(fit.psf, ConePsf) else []),
        *([("Profiles through the peak", messages.describe_profiles(fit.detail))] if fit.detail else []),
        ("Beads kept", f"{len(fit.kept)} of {len(fit.beads)}" + (f" (left out: {dropped})" if dropped else "")),
        (
            "Shape",
            f"a bead differs from its Gaussian by {np.median([bead.misfit for bead in fit.kept]):.0%}, noise aside",
        ),
        ("Voxel (Z, Y, X)", f"{'; '.join(voxels)} µm"),
        ("Bead diameter taken out", f"{fit.bead_diameter_um:g} µm" if fit.bead_diameter_um else "none"),
    ]
    if seen := fit.psf.detector:
        facts.append(("Detector", f"offset {seen.offset:.4g}, gain {seen.gain:.3g}, read noise {seen.read_noise:.3g}"))
    page.facts(facts)
    depths_um = np.quantile([bead.depth_um for bead in fit.kept], (0, 0.5, 1))
    widths = fit.gaussian.fwhm_at(depths_um)
    margins = 2 * fit.depth_model.fwhm_errors(depths_um)
    tilts = tilt_degrees(fit.depth_model.covariances(depths_um))
    header = ["Depth (µm)", *(f"Gaussian FWHM {axis} (µm)" for axis in "ZYX"), "Tilt to Y, X"]
    header += ["Profiles' FWHM Z, Y, X (µm)"] if fit.detail else []
    rows = []
    for index in [1] if fit.depth_model.constant else range(3):
        cells = [f"{w:.3f} ± {m:.3f}" if w else "–" for w, m in zip(widths[index], margins[index], strict=True)]
        row = [f"{depths_um[index]:.1f}", *cells, ", ".join(f"{round(tilt, 1) + 0:.1f}°" for tilt in tilts[index])]
        if fit.detail:
            row.append(", ".join(f"{w:.3f}" if w else "–" for w in fit.detail.profile_fwhm_at(depths_um)[index]))
        rows.append(row)
    page.table(header, rows)


def _model(fit: BeadFit) -> str:
    if fit.detail and fit.model == "auto":
        return messages.describe_choice(fit.detail)
    return f"{fit.model}, as asked for"


def _method(fit: BeadFit) -> str:
    text = (
        f"The PSF was measured on {len(fit.kept)} beads with mmrestore {installed_version()}. "
        "Each was fitted with a 3D Gaussian (sub-voxel centre, full covariance, amplitude and a sloping background) "
        "by noise-weighted least squares. "
        "Its FWHM is 2.355 standard deviations, and is given ± two standard errors. "
    )
    if not fit.depth_model.constant:
        text += "Widths and correlations were smoothed over depth by splines chosen by leave-one-out cross-validation. "
    if fit.psf.over_field:
        text += "Changes over the field were fitted by smooth surfaces, chosen by leave-one-out cross-validation. "
    if fit.bead_diameter_um:
        text += f"The beads' own size ({fit.bead_diameter_um:g} µm, as solid spheres) was taken out. "
    if fit.detail:
        text += (
            "All beads were also fitted at once as shifted copies of one image, polynomial in depth; "
            "the profiles' FWHM is read off that image, along the three axes through its peak. "
        )
    if isinstance(fit.psf, ConePsf):
        text += "The PSF was computed from a pupil function fitted to that image (Hanser and others, 2004)."
    elif isinstance(fit.psf, DetailedPsf):
        text += "That image is the PSF."
    elif isinstance(fit.psf, SampledPsf):
        text += "The PSF itself is the average of the aligned, background-free bead images."
    return text.strip()
