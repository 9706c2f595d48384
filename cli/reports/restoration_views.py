"""The few planes and curves that a report keeps of a restored volume, and their pictures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cli.reports.page import BLUE, GREY, ORANGE, HtmlPage
from restore.arrays import Array
from restore.solvers.driver import Statistics
from restore.stacks.info import VoxelSize
from restore.tiles.job import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.image import AxesImage

# A wider view would be drawn with less than a pixel to the voxel, which hides both noise and sharpness.
_WIDEST_VIEW = 512
_RESIDUAL_RANGE = 4
# Lifts the blurred image and dim artefacts into sight.
_GAMMA = 0.6


@dataclass(frozen=True)
class Views:
    """XY and XZ sections through one place. XZ is left out of a single plane."""

    before: list[Array]
    after: list[Array]
    residual: list[Array]
    corner: tuple[int, int, int]  # of the sections, in the stack
    z: int  # where they cross, from the corner
    y: int
    voxel: tuple[float, float, float]
    unit: str


def cut_views(sample: Sample, offset: float, voxel_um: VoxelSize) -> Views:
    image = sample.restoration.image
    z, y, x = _liveliest_place(image)
    rows, columns = (_window(centre, length) for centre, length in zip((y, x), image.shape[1:], strict=True))

    def sections(volume: Array | None, less: float = 0.0) -> list[Array]:
        if volume is None:
            return []
        cuts = volume[z, rows, columns], volume[:, y, columns]
        return [np.nan_to_num(np.subtract(cut, less, dtype=np.float32)) for cut in cuts[: min(len(image), 2)]]

    depth, height, width = voxel_um
    voxel, unit = (1.0, 1.0, 1.0), "voxels"
    if height and width and (depth or len(image) == 1):
        voxel, unit = (depth or 1.0, height, width), "µm"
    first = [part.start or 0 for part in sample.region]
    corner = first[0], first[1] + rows.start, first[2] + columns.start
    before, residual = sections(sample.observed, offset), sections(sample.restoration.residual)
    return Views(before, sections(image), residual, corner, z, y - rows.start, voxel, unit)


def _liveliest_place(image: Array) -> tuple[int, int, int]:
    """The plane, then the row, with the most contrast, away from the borders, where the image is least certain."""

    def liveliest(parts: Array) -> int:
        margin = len(parts) // 5
        return margin + int(np.argmax([part.std(dtype=np.float64) for part in parts[margin : len(parts) - margin]]))

    z = liveliest(image)
    y = liveliest(image[z])
    return z, y, int(image[z, y].argmax())


def _window(centre: int, length: int) -> slice:
    start = max(0, min(centre - _WIDEST_VIEW // 2, length - _WIDEST_VIEW))
    return slice(start, start + _WIDEST_VIEW)


def draw_before_and_after(page: HtmlPage, views: Views) -> None:
    from matplotlib.colors import PowerNorm

    # The restored image has the higher peaks; letting them set white would leave the other one black.
    white = max(float(np.percentile(views.after[0], 99.5)), float(np.percentile(views.before[0], 99.9)))
    black = min(0.0, float(views.after[0].min()))
    scale = PowerNorm(_GAMMA, black, white if white > black else black + 1, clip=True)
    caption = (
        f"Before and after, on one grey scale (gamma {_GAMMA}). XY is plane {views.corner[0] + views.z + 1}; "
        f"the marks at its sides show the row of the {'XZ section and the ' * (len(views.after) > 1)}profile."
    )
    heights = _heights(views, 4.2)
    with page.figure(caption, sum(heights) + 0.6 * len(heights) + 0.2) as figure:
        panels = figure.subplots(len(heights), 2, height_ratios=heights, sharey="row", squeeze=False)
        for column, title, sections in zip(panels.T, ("Before", "After"), (views.before, views.after), strict=True):
            shown = _show(list(column), sections, views, "gray", scale)
            column[0].set_title(title)
        figure.colorbar(shown, ax=panels, label="intensity", extend="max", shrink=0.7)


def draw_profile(page: HtmlPage, views: Views) -> None:
    along = (views.corner[2] + np.arange(views.after[0].shape[1])) * views.voxel[2]
    with page.figure("Intensity along the marked row.", 2.4) as figure:
        axes = figure.subplots()
        axes.plot(along, views.before[0][views.y], color=GREY, linewidth=1, label="before")
        axes.plot(along, views.after[0][views.y], color=BLUE, label="after")
        axes.set(xlabel=f"X ({views.unit})", ylabel="intensity")
        axes.legend(ncols=2)


def draw_residual(page: HtmlPage, views: Views) -> None:
    from matplotlib.colors import Normalize

    caption = (
        "The residual: the stack less the restored image blurred again, in standard deviations of the noise. "
        "It should look like noise, with no trace of the specimen."
    )
    with page.figure(caption, max(_heights(views, 4.2)) + 0.7) as figure:
        panels = list(figure.subplots(1, len(views.residual), squeeze=False)[0])
        shown = _show(panels, views.residual, views, "RdBu_r", Normalize(-_RESIDUAL_RANGE, _RESIDUAL_RANGE))
        figure.colorbar(shown, ax=panels, label="standard deviations", extend="both", shrink=0.8)


def draw_convergence(page: HtmlPage, statistics: Statistics) -> None:
    steps = statistics.history
    iterations = [step.iteration for step in steps]
    caption = "Convergence. Both curves may jump where the objective's weights, such as the noise's, were renewed."
    with page.figure(caption, 2.4) as figure:
        change, objective = figure.subplots(1, 2)
        change.plot(iterations, [step.change or np.nan for step in steps], ".-", color=BLUE)
        change.set(xlabel="iteration", ylabel="relative change of the image")
        if any(step.change for step in steps):
            change.set_yscale("log")
            # The usual labels of a logarithmic axis are formulas, which the page does not typeset.
            change.yaxis.set_major_formatter("{x:g}")
            change.yaxis.set_minor_formatter("" if np.ptp(np.log10(change.get_ylim())) > 1 else "{x:.2g}")
        objective.plot(iterations, np.array([step.objective for step in steps], float), ".-", color=ORANGE)
        objective.set(xlabel="iteration", ylabel="objective")


def _heights(views: Views, width_inches: float) -> list[float]:
    """True to scale, unless that would make a section a sliver or a tower."""
    width = views.after[0].shape[1] * views.voxel[2]
    shares = (len(section) * step / width for section, step in zip(views.after, views.voxel[1::-1], strict=False))
    return [width_inches * min(max(share, 0.2), 1.3) for share in shares]


def _show(panels: "list[Axes]", sections: list[Array], views: Views, colours: str, scale: "Normalize") -> "AxesImage":
    for panel, section, axis, aspect in zip(panels, sections, (1, 0), _heights(views, 1), strict=False):
        left, right = (views.corner[2] - 0.5 + np.array([0, section.shape[1]])) * views.voxel[2]
        top, bottom = (views.corner[axis] - 0.5 + np.array([0, len(section)])) * views.voxel[axis]
        shown = panel.imshow(section, colours, norm=scale, extent=(left, right, bottom, top), aspect="auto")
        panel.set(xlabel=f"X ({views.unit})", ylabel=f"{'ZY'[axis]} ({views.unit})", box_aspect=aspect)
        crossing = (views.corner[axis] + (views.z, views.y)[axis]) * views.voxel[axis]
        for start in (0, 0.96):
            panel.axhline(crossing, start, start + 0.04, color=ORANGE, linewidth=2)
    return shown
