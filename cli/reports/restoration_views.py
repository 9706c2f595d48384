"""The few planes and curves that a report keeps of a restored volume, and their pictures."""

import math
from dataclasses import dataclass
from functools import partial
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
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

# A wider view would be drawn with less than a pixel to the voxel, which hides both noise and sharpness.
_WIDEST_VIEW = 512
_RESIDUAL_RANGE = 4
# The percentiles that are shown as black and as white.
_BLACK, _WHITE = 0.1, 99.9
# The room for a section between the two colour bars, and the least height that those need.
_ROOM_INCHES, _LOWEST_INCHES = np.array([7.4, 6.2]), 2.0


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
    z, y, x = liveliest_place(image)
    rows, columns = (_window(centre, length) for centre, length in zip((y, x), image.shape[1:], strict=True))

    def sections(volume: Array | None, less: float = 0.0) -> list[Array]:
        if volume is None:
            return []
        cuts = volume[z, rows, columns], volume[:, y, columns]
        return [np.nan_to_num(np.subtract(cut, less, dtype=np.float32)) for cut in cuts[: min(len(image), 2)]]

    depth, height, width = voxel_um
    voxel, unit = (1.0, 1.0, 1.0), "pixels"
    if height and width and (depth or len(image) == 1):
        voxel, unit = (depth or 1.0, height, width), "µm"
    first = [part.start or 0 for part in sample.region]
    corner = first[0], first[1] + rows.start, first[2] + columns.start
    before, residual = sections(sample.observed, offset), sections(sample.restoration.residual)
    return Views(before, sections(image), residual, corner, z, y - rows.start, voxel, unit)


def liveliest_place(image: Array) -> tuple[int, int, int]:
    """Find the plane, and then the row, with the most contrast, away from the uncertain borders."""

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
    plane, row = views.corner[0] + views.z + 1, views.corner[1] + views.y + 1
    captions = (
        f"Plane {plane}, recorded on the left and restored on the right. Drag the divider. Each side has its own "
        f"linear grey scale, from its {_BLACK} to its {_WHITE} percentile, in counts above the offset. "
        f"The marks at the sides show row {row}.",
        f"The XZ section of row {row}, likewise. The marks show plane {plane}.",
    )
    for at, caption in enumerate(captions[: len(views.after)]):
        height = max(_inches(views, at)[1] + 0.1, _LOWEST_INCHES)
        page.slider(caption, partial(_draw_side, views, at), height)


def _draw_side(views: Views, at: int, figure: "Figure", side: int) -> None:
    """Everything is placed by hand, so that the two sides of a slider match to the pixel."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    figure.set_layout_engine("none")
    sections = views.before[at], views.after[at]
    # Restoring gathers light into higher peaks, so on one scale the recording would be nearly black.
    scales = [Normalize(*_black_and_white(section)) for section in sections]
    width, height = _inches(views, at) / figure.get_size_inches()
    panel = figure.add_axes(((1 - width) / 2, (1 - height) / 2, width, height))
    _show(panel, sections[side], views, at, "gray", scales[side])
    add_scale_bar(panel, views.unit)
    for scale, name, left, ticks in zip(scales, ("Recorded", "Restored"), (0.085, 0.9), ("left", "right"), strict=True):
        place = figure.add_axes((left, 0.15, 0.015, 0.7))
        figure.colorbar(ScalarMappable(scale, "gray"), place, label=f"{name} (counts)", ticklocation=ticks)


def _black_and_white(section: Array) -> tuple[float, float]:
    black, white = np.percentile(section, (_BLACK, _WHITE)).tolist()
    return black, white if white > black else max(float(section.max()), black + 1)


def add_scale_bar(panel: "Axes", unit: str) -> None:
    """The bar has a round length of up to a quarter of the panel's width."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    width = float(np.ptp(panel.get_xlim()))
    power = 10 ** math.floor(math.log10(width / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= width / 4)
    bar = AnchoredSizeBar(
        panel.transData,
        length,
        f"{length:g} {unit}",
        "lower left",
        0.4,
        0.4,
        3,
        size_vertical=width / 150,
        color="white",
    )
    bar.patch.set(facecolor="black", edgecolor="none", alpha=0.6)
    panel.add_artist(bar)


def draw_profile(page: HtmlPage, views: Views) -> None:
    along = (views.corner[2] + np.arange(views.after[0].shape[1])) * views.voxel[2]
    with page.figure("Intensity along the marked row.", 2.4) as figure:
        axes = figure.subplots()
        axes.plot(along, views.before[0][views.y], color=GREY, linewidth=1, label="recorded")
        axes.plot(along, views.after[0][views.y], color=BLUE, label="restored")
        axes.set(xlabel=f"X ({views.unit})", ylabel="counts above the offset")
        axes.legend(ncols=2)


def draw_residual(page: HtmlPage, views: Views) -> None:
    from matplotlib.colors import Normalize

    caption = (
        "The residual. It is the recording less the result blurred again, in standard deviations of the noise. "
        "It should look like noise, with no trace of the specimen."
    )
    height = max(_inches(views, at)[1] for at in range(len(views.residual))) * 0.55 + 0.4
    with page.figure(caption, max(height, _LOWEST_INCHES), 5.0 * len(views.residual)) as figure:
        panels = figure.subplots(1, len(views.residual), squeeze=False)[0]
        for at, (panel, section) in enumerate(zip(panels, views.residual, strict=True)):
            shown = _show(panel, section, views, at, "RdBu_r", Normalize(-_RESIDUAL_RANGE, _RESIDUAL_RANGE))
            panel.set_title(("XY", "XZ")[at])
        figure.colorbar(shown, ax=panels, label="standard deviations", extend="both", shrink=0.8)


def draw_convergence(page: HtmlPage, statistics: Statistics) -> None:
    steps = statistics.history
    iterations = [step.iteration for step in steps]
    caption = "Convergence. Both curves should fall, and may jump where the estimate of the noise was updated."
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


def _inches(views: Views, at: int) -> Array:
    """Give the width and height of the XY section, or at 1 of the XZ section, true to their proportions."""
    lengths = np.multiply(views.after[at].shape[::-1], (views.voxel[2], views.voxel[1 - at]))
    return np.asarray(lengths * np.min(_ROOM_INCHES / lengths))


def _show(panel: "Axes", section: Array, views: Views, at: int, colours: str, scale: "Normalize") -> "AxesImage":
    step = views.voxel[1 - at]
    extent = 0, section.shape[1] * views.voxel[2], len(section) * step, 0
    shown = panel.imshow(section, colours, norm=scale, extent=extent, interpolation="nearest")
    panel.set_axis_off()
    for start in (-0.02, 1):
        crossing = ((views.y, views.z)[at] + 0.5) * step
        panel.axhline(crossing, start, start + 0.02, color=ORANGE, linewidth=2, clip_on=False)
    return shown
