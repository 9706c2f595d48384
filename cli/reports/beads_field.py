"""The bead report's pictures of how the PSF changes over the field."""

from typing import Any, cast

import numpy as np
from matplotlib.colors import Normalize

from cli.reports.beads_figures import lifted, scale_bar
from cli.reports.page import HtmlPage
from psf.beads.check.evenness import brightness_surface, log_brightness
from psf.beads.fit import BeadFit
from psf.beads.surfaces import NODES, extent_um, places_of
from psf.field import Field
from psf.models.gaussian import fwhm_of
from restore.arrays import Array

# The colours span at least this share of a width either way, so that mere noise looks as even as it is.
_LEAST_SPAN = 0.1
# The pictures end where the light is under this share of the peak.
_FAINTEST = 0.02


def widths(page: HtmlPage, fit: BeadFit) -> None:
    height_um, width_um = cast(Array, extent_um(fit.stacks))
    depths_um = np.array([bead.depth_um for bead in fit.kept])
    usual = fit.depth_model.covariances(np.median(depths_um, keepdims=True))[0]
    middle_um, at_depths_um = fwhm_of(usual), fwhm_of(fit.depth_model.covariances(depths_um))
    beads = np.array([bead.fwhm_um for bead in fit.kept]) * middle_um / np.maximum(at_depths_um, 1e-9)
    model = fwhm_of(fit.field_model.covariances(usual)) if fit.field_model else np.tile(middle_um, (NODES**2, 1))
    axes = np.flatnonzero(middle_um).tolist()
    caption = (
        "The Gaussian's FWHM as imaged. Dots are the kept beads, corrected for their depth; behind them is the "
        "smooth fit. Where it fits, a dot has the colour of its surroundings."
    )
    with page.figure(caption, 1.6 + 8.4 / len(axes) * float(np.clip(height_um / width_um, 0.2, 1.5))) as figure:
        for panel, axis in zip(figure.subplots(1, len(axes), sharey=True), axes, strict=True):
            ends = [
                *np.quantile(beads[:, axis], (0.02, 0.98)),
                *middle_um[axis] * (1 + _LEAST_SPAN * np.array([-1, 1])),
            ]
            scale = Normalize(min(*ends, *model[:, axis]), max(*ends, *model[:, axis]))
            drawn = _map(panel, fit, model[:, axis].reshape(NODES, NODES), beads[:, axis], scale)
            figure.colorbar(drawn, ax=panel, location="top", label=f"FWHM {'ZYX'[axis]} (µm)")
        figure.axes[0].set_ylabel("Y (µm)")


def brightness(page: HtmlPage, fit: BeadFit) -> None:
    height_um, width_um = cast(Array, extent_um(fit.stacks))
    beads, surface = log_brightness(fit), brightness_surface(fit)
    model = 100 * np.exp(beads.mean() + (np.zeros((NODES, NODES)) if surface is None else surface))
    scale = Normalize(min(50, model.min()), max(150, model.max()))
    caption = "The beads' brightness. Dots are the total light of each kept bead, and behind them is the smooth fit."
    with page.figure(caption, 0.9 + 3.2 * float(np.clip(height_um / width_um, 0.3, 1.5)), 5.0) as figure:
        panel = figure.subplots()
        drawn = _map(panel, fit, model, 100 * np.exp(beads), scale)
        panel.set_ylabel("Y (µm)")
        figure.colorbar(drawn, ax=panel, label="% of the median bead")


def _map(panel: Any, fit: BeadFit, surface: Array, beads: Array, scale: Normalize) -> Any:
    """Draw a value of each kept bead as a dot, over the surface that was fitted to them."""
    height_um, width_um = extent = cast(Array, extent_um(fit.stacks))
    rows, columns = (places_of(fit.stacks, fit.kept) * extent).T
    nodes = np.linspace(0, width_um, NODES), np.linspace(0, height_um, NODES)
    drawn = panel.pcolormesh(*nodes, surface, shading="gouraud", cmap="viridis", norm=scale)
    size = 36 if len(beads) < 300 else 8
    panel.scatter(columns, rows, size, beads, edgecolors="white", linewidths=0.5, cmap="viridis", norm=scale)
    panel.set(xlim=(0, width_um), ylim=(height_um, 0), xlabel="X (µm)", aspect="equal")
    return drawn


def images(page: HtmlPage, field: Field) -> None:
    """Coma and astigmatism change a point's shape more than its widths."""
    rows, columns = (np.array([0, count // 2, count - 1]) for count in field.shares.shape[1:])
    points = field.mean + np.tensordot(field.shares[:, rows][:, :, columns], field.departures, (0, 0))
    lit = np.argwhere((points > _FAINTEST * points.max()).any(axis=(0, 1)))
    middle = np.array(field.mean.shape) // 2
    radii = np.abs(lit - middle).max(axis=0)
    points = 100 * points[:, :, *map(slice, middle - radii, middle + radii + 1)] / points.max()
    reach_um = (radii + 0.5) * field.voxel_um
    views = [(0, 1, "seen along Z"), (1, 0, "seen along Y")][: 1 + (len(field.mean) > 1)]
    caption = (
        "The image of a point in the middle of the field, at its edges and in its corners. Maximum projections on a "
        "logarithmic scale, in µm. Each image holds the same light, so a wider one is dimmer."
    )
    with page.figure(caption, 5.8, 5.0 * len(views)) as figure:
        for part, (along, upright, title) in zip(
            figure.subfigures(1, len(views), squeeze=False)[0], views, strict=True
        ):
            panels = part.subplots(3, 3, sharex=True, sharey=True)
            extent = -reach_um[2], reach_um[2], reach_um[upright], -reach_um[upright]
            for place, panel in np.ndenumerate(panels):
                drawn = panel.imshow(points[place].max(axis=along), extent=extent, aspect="auto", **lifted())
            part.suptitle(title)
            scale_bar(part, drawn, panels)
