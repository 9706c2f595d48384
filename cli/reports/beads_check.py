"""The part of the beads' report that says whether the microscope passes its check."""

from collections.abc import Sequence

import numpy as np

from cli.microscope_check import warnings_of
from cli.reports.beads_table import FittedChannel
from cli.reports.check_words import TITLES, limit_text, nanometres, value_text, verdict_text
from cli.reports.page import BLUE, ORANGE, HtmlPage
from psf.beads.check.record import Check
from psf.beads.check.resolution import below_coverslip_um, checked_depth_um
from psf.beads.joint.profiles import peak_of
from psf.sampling import interpolate
from psf.waves import diffraction
from restore.operators.filters import resample
from restore.stacks import dates

_HEADER = ("Test", "Measured", "Theory", "Figure", "Limit", "Result", "Note")


def add_check(page: HtmlPage, fitted: Sequence[FittedChannel], checks: Sequence[Check]) -> None:
    first, diameter_um = checks[0], fitted[0].fit.bead_diameter_um
    names = [f"Channel {each.colour}" if len(fitted) > 1 else "" for each in fitted]
    page.heading("Microscope check")
    page.facts(
        [
            *((name or "Result", verdict_text(check.verdict)) for name, check in zip(names, checks, strict=True)),
            ("Recorded", dates.shown(first.acquired) if first.acquired else "the file has no date; give --date"),
            ("Lens", first.lens or "the file names none; give --lens"),
            ("Bead size", f"{diameter_um:g} µm, taken out" if diameter_um else "not given; the widths include it"),
        ]
    )
    for name, each, check in zip(names, fitted, checks, strict=True):
        for warning in (*warnings_of(check, each), *each.fit.warnings):
            page.warning(f"{name}: {warning}." if name else f"{warning}.")
    for name, each, check in zip(names, fitted, checks, strict=True):
        if name:
            page.heading(name, level=3)
        if microscope := each.theory.microscope:
            assumed = f" Assumed: {', '.join(each.theory.assumed)}." if each.theory.assumed else ""
            page.paragraph(f"Optics: {microscope.describe()}.{assumed}")
        rows = [
            (
                TITLES[test],
                nanometres(result.measured_um),
                nanometres(result.theory_um),
                value_text(test, result.value),
                limit_text(test, result.limit),
                verdict_text(result.verdict),
                result.note,
            )
            for test, result in check.results.items()
        ]
        page.table(_HEADER, rows)
        _profiles(page, each)
    page.paragraph(
        "The FWHM is that of the three profiles through the beads' common image, and its figure is the ratio to "
        "diffraction theory. The width spread is the widest part of the field over the narrowest, and the uniformity "
        "the dimmest over the brightest. A chromatic shift is divided by the theoretical FWHM in its direction. The "
        "tests follow Faklaris and others, Quality assessment in light microscopy for routine use through simple tools "
        "and robust metrics (2022). psf-fit --help lists the options that set the limits."
    )


def _profiles(page: HtmlPage, channel: FittedChannel) -> None:
    fit, microscope = channel.fit, channel.theory.microscope
    assert fit.detail
    points, depth_um = fit.detail.points, checked_depth_um(fit)
    image = interpolate(np.array([depth_um]), points.depths_um, points.images)[0]
    peak, widths_um = peak_of(image), fit.detail.profile_fwhm_at(np.array([depth_um]))[0]
    axes = np.flatnonzero(widths_um).tolist()
    caption = "Profiles through the peak. The FWHM is their width at the grey line."
    caption += "" if fit.depth_model.one_depth else f" They are of the shallowest beads, at {depth_um:.1f} µm."
    with page.figure(caption, 2.2) as figure:
        for panel, axis in zip(figure.subplots(1, len(axes), sharey=True), axes, strict=True):
            offsets_um = np.linspace(-2, 2, 161) * widths_um[axis]
            places = [at[None] for at in peak]
            places[axis] = peak[axis] + offsets_um / (points.voxel_um[axis] or 1)
            profile = resample(image, places).ravel()
            panel.axhline(0.5, color="0.8", linewidth=0.8)
            panel.plot(offsets_um, profile / profile.max(), color=BLUE, label="measured")
            if microscope:
                z_um, expected = diffraction.axial_profile(microscope, below := below_coverslip_um(fit, depth_um))
                focus_um = z_um[[expected.argmax()]]
                if axis:
                    expected = diffraction.intensity(microscope, below, focus_um, np.abs(offsets_um))[0]
                else:
                    expected = np.interp(offsets_um, z_um - focus_um, expected)
                panel.plot(offsets_um, expected / expected.max(), "--", color=ORANGE, label="theory")
            panel.set(xlabel=f"{'ZYX'[axis]} (µm)", ylim=(0, 1.05))
        figure.axes[0].set_ylabel("Intensity over the peak")
        figure.axes[-1].legend(loc="upper right")
