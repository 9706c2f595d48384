"""The figures of the bead report."""

from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm, PowerNorm

from cli.reports.page import BLUE, GREEN, GREY, ORANGE, HtmlPage
from psf.beads import views
from psf.beads.bead import Reason, tilt_degrees
from psf.beads.check.resolution import theoretical_fwhm_um
from psf.beads.fit import BeadFit
from psf.beads.joint.examples import Example
from psf.complete_optics import CompleteOptics
from psf.models.gaussian import fwhm_of
from psf.models.sampled import SampledPsf
from restore.arrays import Array

_MARKERS = dict(zip(Reason, "xsvDP1p^<", strict=True))
# In % of the peak: pictures are linear below this and logarithmic above, so that the halo shows beside the core.
_HALO_PERCENT = 0.3
# The theory is slow and smooth, so it is computed at only these of a curve's 200 depths.
_THEORY_AT = [0, 66, 133, 199]


def field(page: HtmlPage, fit: BeadFit, index: int, name: str) -> None:
    stack = fit.stacks[index]
    shape, voxel = np.array(stack.volume.shape), np.array(stack.voxel_um)
    origin = np.array([stack.depth_offset_um, 0, 0])
    first, last = origin - voxel / 2, origin + (shape - 0.5) * voxel
    top, side = views.projections(stack)
    darkest = float(np.quantile(top, 0.05))
    peaks = [bead.amplitude for bead in fit.kept if bead.stack == index] or [float(np.ptp(top)) or 1.0]
    shown: dict[str, Any] = {"norm": PowerNorm(0.5, darkest, darkest + max(peaks)), "aspect": "auto"}
    size = last - first
    heights = np.clip(7 * size[[1, 0]] / size[2], (1.5, 1.2), (7.5, 3))[: 1 + (shape[0] > 1)]
    caption = f"The spots found in {name}. Maximum projections along Z and Y, on a square-root grey scale."
    with page.figure(caption, heights.sum() + 0.9) as figure:
        panels = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        for panel, image, axis in zip(panels, (top, side), (1, 0), strict=False):
            panel.imshow(image, extent=(first[2], last[2], last[axis], first[axis]), **shown)
            panel.autoscale(False)
            panel.set_ylabel(("Z (µm)" if stack.shear else "Depth (µm)", "Y (µm)")[axis])
            for reason in (None, *Reason):
                places = [origin + b.position * voxel for b in fit.beads if b.stack == index and b.reason is reason]
                if places:
                    panel.plot(
                        *np.transpose(places)[[2, axis]],
                        _MARKERS[reason] if reason else "o",
                        color=ORANGE if reason else GREEN,
                        fillstyle="none",
                        markersize=11 if len(fit.beads) < 300 else 5,
                        label=f"{reason or 'kept'} ({len(places)})",
                    )
        panels[-1].set_xlabel("X (µm)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", labelspacing=1.1)


def example(page: HtmlPage, view: Example, number: int) -> None:
    caption = (
        f"Bead {number}, at a depth of {view.bead.depth_um:.1f} µm. Sections through its centre, without the "
        "background and its neighbours, on a logarithmic scale. A model that fits leaves only noise."
    )
    centre = [int(np.abs(axis).argmin()) for axis in view.offsets_um]
    cuts: list[tuple[int, tuple[slice | int, ...]]] = [(1, (centre[0],))]
    if len(view.observed) > 1:
        cuts.append((0, (slice(None), centre[1])))
    images = {"bead": view.observed, "detailed model": view.detailed, "Gaussian": view.gaussian}
    residuals = {"bead − detailed": view.observed - view.detailed, "bead − Gaussian": view.observed - view.gaussian}
    signed = {"cmap": "RdBu_r", "norm": AsinhNorm(1, -30, 30)}
    heights = [min(np.ptp(view.offsets_um[axis]) / (np.ptp(view.offsets_um[2]) or 1), 2) + 0.1 for axis, _ in cuts]
    with page.figure(caption, 1.5 + 1.75 * sum(heights)) as figure:
        panels = figure.subplots(len(cuts), 5, squeeze=False, sharex=True, sharey="row", height_ratios=heights)
        for columns, pictures, scale in ((np.s_[:3], images, lifted()), (np.s_[3:], residuals, signed)):
            for column, (title, image) in zip(panels.T[columns], pictures.items(), strict=True):
                for panel, (axis, cut) in zip(column, cuts, strict=True):
                    extent = (*_edges(view.offsets_um[2]), *_edges(view.offsets_um[axis])[::-1])
                    drawn = panel.imshow(100 * image[cut], extent=extent, interpolation="nearest", **scale)
                column[0].set_title(title)
                column[-1].set_xlabel("X (µm)")
            scale_bar(figure, drawn, panels[:, columns])
        for panel, label in zip(panels[:, 0], "YZ", strict=False):
            panel.set_ylabel(f"{label} (µm)")


def sections(page: HtmlPage, psf: SampledPsf) -> None:
    steps = [size or 1.0 for size in psf.voxel_um]
    z, y, x = (step * (np.arange(size) - size // 2) for step, size in zip(steps, psf.images.shape[1:], strict=True))
    caption = "The image of a point. Sections through its centre, on a logarithmic scale."
    heights = [min(np.ptp(axis) / (np.ptp(x) or 1), 3) + 0.1 for axis in ((y, z) if len(z) > 1 else (y,))]
    width = min(1 + 2.5 * len(psf.images), 10)
    with page.figure(caption, 1.5 + (width - 1) / len(psf.images) * sum(heights), width) as figure:
        shape = len(heights), len(psf.images)
        panels = figure.subplots(*shape, squeeze=False, sharex=True, sharey="row", height_ratios=heights)
        for column, image, depth_um in zip(panels.T, psf.images, psf.depths_um, strict=True):
            for panel, section, axis in zip(column, (image[len(z) // 2], image[:, len(y) // 2]), (y, z), strict=False):
                drawn = panel.imshow(100 * section / image.max(), extent=(*_edges(x), *_edges(axis)[::-1]), **lifted())
            column[0].set_title(f"depth {depth_um:.1f} µm")
            column[-1].set_xlabel("X (µm)")
        scale_bar(figure, drawn, panels)
        for panel, label in zip(panels[:, 0], "YZ", strict=False):
            panel.set_ylabel(f"{label} (µm)")


def against_depth(page: HtmlPage, fit: BeadFit, microscope: CompleteOptics | None) -> None:
    model, kept = fit.depth_model, fit.field_model.levelled(fit.stacks, fit.kept) if fit.field_model else fit.kept
    at = np.array([bead.depth_um for bead in kept])
    covariances = np.array([bead.covariance_um2 for bead in kept])
    points = np.hstack([fwhm_of(covariances), tilt_degrees(covariances)])
    bars = 2 * points[:, :3] * [bead.width_errors for bead in kept]
    depths_um = np.linspace(fit.plane_depths_um[0], fit.plane_depths_um[-1], 200)
    if len(fit.plane_depths_um) == 1:
        depths_um += np.linspace(-0.5, 0.5, 200)
    curves = np.hstack([fwhm_of(model.covariances(depths_um)), tilt_degrees(model.covariances(depths_um))])
    bands = 2 * np.hstack([model.fwhm_errors(depths_um), model.tilt_errors(depths_um)])
    theory = np.array([theoretical_fwhm_um(fit, microscope, depth) for depth in depths_um[_THEORY_AT] if microscope])
    titles = [*(f"FWHM {axis} (µm)" for axis in "ZYX"), *(f"Tilt towards {axis} (degrees)" for axis in "YX")]
    caption = "The Gaussians of the kept beads, and the curves through them. Bars and bands are two standard errors."
    caption += " The change over the field is taken out of each bead." if fit.field_model else ""
    with page.figure(caption, 5.6) as figure:
        panels = figure.subplots(2, 3).ravel()
        for index, (panel, title) in enumerate(zip(panels, titles, strict=False)):
            curve, band = curves[:, index], bands[:, index]
            errors = bars[:, index] if index < 3 else None
            panel.errorbar(at, points[:, index], errors, fmt=".", color=GREY, elinewidth=0.6, label="bead", zorder=1)
            panel.fill_between(depths_um, curve - band, curve + band, color=BLUE, alpha=0.25, linewidth=0)
            panel.plot(depths_um, curve, color=BLUE, label="model")
            if index < 3 and fit.bead_diameter_um:
                corrected = fit.gaussian.fwhm_at(depths_um)[:, index]
                panel.plot(depths_um, corrected, color=GREEN, label="model without the bead's size")
            if index < 3 and microscope:
                panel.plot(depths_um[_THEORY_AT], theory[:, index], "--", color=ORANGE, label="theory")
            panel.set(title=title, xlabel="Depth (µm)")
            panel.set_visible(index in (1, 2) or bool(curves[0, 0]))
        panels[5].axis("off")
        panels[5].legend(*panels[1].get_legend_handles_labels(), loc="center")


def lifted() -> dict[str, Any]:
    return {"cmap": "magma", "norm": AsinhNorm(_HALO_PERCENT, 0, 100, clip=True)}


def scale_bar(figure: Any, drawn: Any, panels: Any) -> None:
    ticks = [tick for tick in (-10, -1, 0, 1, 10, 100) if drawn.norm.vmin <= tick <= drawn.norm.vmax]
    bar = figure.colorbar(
        drawn, ax=panels, location="bottom", label="% of the peak", ticks=ticks, format="%g", aspect=40
    )
    bar.minorticks_off()


def _edges(centres: Array) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
