"""What a report shows of the evidence on a channel: its resolution, its halves' disagreement, and its faint spots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cli.reports.page import BLUE, GREY, ORANGE, HtmlPage
from cli.reports.restoration_facts import Facts
from cli.reports.restoration_views import add_scale_bar, liveliest_place
from restore.arrays import Array
from restore.evidence.recovery import KEPT_SHARE
from restore.evidence.resolution import THRESHOLD, Resolution
from restore.pipeline.examining import Examination
from restore.pipeline.statistics import Record
from restore.text import figure as significant

# So that single pixels can be told apart on the page.
_WIDEST_VIEW = 192
# Lifts dim structures into sight, which are those in doubt.
_GAMMA = 0.5


@dataclass(frozen=True)
class Views:
    """The little that is kept of an examination until the page is drawn."""

    resolution: dict[str, Resolution]
    # Maximum projections of a few planes: the result, its halves, and their disagreement at the result's maximum.
    image: Array
    halves: tuple[Array, Array]
    disagreement: Array
    # The rows and columns of the peaks that show in the projection, and may be noise.
    doubtful: Array
    # Where these lie in the stack, as ranges from 1.
    place: str
    pixel_um: tuple[float, float] | None
    # The PSF's FWHM by direction, in nm.
    fwhm_nm: dict[str, float]

    @classmethod
    def of(cls, examination: Examination, is_deep_first: bool) -> Self:
        evidence, (widths, voxel_um, _), order = examination.evidence, examination.focus, -1 if is_deep_first else 1
        image, first, second, shares = (
            each[::order] for each in (evidence.image, *evidence.halves, evidence.disagreement.local)
        )
        sizes = np.minimum((2 * round(widths[0]) + 1, _WIDEST_VIEW, _WIDEST_VIEW), image.shape)
        starts = np.clip(liveliest_place(image) - sizes // 2, 0, image.shape - sizes)
        slab = tuple(map(slice, starts, starts + sizes))
        at_maximum = np.take_along_axis(shares[slab], image[slab].argmax(axis=0)[None], 0)[0]
        peaks = evidence.disagreement.peaks[~evidence.disagreement.stand_out]
        peaks[:, 0] = np.arange(len(image))[::order][peaks[:, 0]]
        peaks = peaks[((peaks >= starts) & (peaks < starts + sizes)).all(axis=1)] - starts
        doubtful = peaks[np.abs(image[slab].argmax(axis=0)[*peaks[:, 1:].T] - peaks[:, 0]) <= 1, 1:]
        firsts = starts + [run.start + 1 for run in examination.region]
        place = _ranges(np.column_stack([firsts, firsts + sizes - 1]).tolist())
        fwhm = {"axial": widths[0] * voxel_um[0], "lateral": widths[2] * voxel_um[2]} if voxel_um else {}
        halves = first[slab].max(axis=0), second[slab].max(axis=0)
        lengths = voxel_um and voxel_um[1:], {name: 1000 * float(width) for name, width in fwhm.items()}
        return cls(evidence.resolution, image[slab].max(axis=0), halves, at_maximum, doubtful, place, *lengths)


def add_evidence(page: HtmlPage, views: Views | None, facts: Facts) -> None:
    if views is None:
        page.heading("Resolution, noise and faint spots", level=3)
        page.paragraph(f"These are not measured, since {_why_not(facts)}.")
        return
    page.heading("Resolution", level=3)
    _add_resolution(page, views, facts.record["resolution"])
    page.heading("What may be noise", level=3)
    _add_disagreement(page, views, facts.record["disagreement"])
    page.heading("Faint spots", level=3)
    _add_recovery(page, facts.record["recovery"])


def _why_not(facts: Facts) -> str:
    if facts.published:
        return "--objective published has no model of the noise"
    return "the stack does not show noise of its own in each plane, by which it could be split in two"


def _ranges(ranges: list[list[int]]) -> str:
    named = zip("ZYX", ranges, strict=True)
    return ", ".join(f"{axis} {first}" + f" to {last}" * (last > first) for axis, (first, last) in named)


def _add_resolution(page: HtmlPage, views: Views, record: Record | None) -> None:
    if record is None:
        page.paragraph("It is not measured, since the voxel size is unknown; give --voxel-size.")
        return
    rows = [(name.capitalize(), *_figures(each)) for name, each in views.resolution.items()]
    page.table(("", "Recorded", "Restored"), rows)
    page.paragraph(
        f"The photons of a crop ({_ranges(record['crop'])}) were dealt into two independent halves, and both were "
        "restored. The resolution is the period of the finest detail on which they agree, by Fourier shell "
        "correlation. It depends on the specimen and its brightness too, and is not the width of a bead."
        + " The stack is too thin for an axial figure."
        * ("axial" not in views.resolution)
    )
    if any(each.after_nm and each.after_nm < views.fwhm_nm[name] for name, each in views.resolution.items()):
        page.paragraph(
            "A figure finer than the PSF's FWHM rests on the specimen being sparse or sharp-edged, and on the PSF "
            "being right. It says that such detail is reproducible, not that two points so close would be told apart."
        )
    if any(each.after_nm and each.after_nm > (each.before_nm or 0) for each in views.resolution.values()):
        page.paragraph(
            "Where the figure has grown, the recording holds very faint fine detail that the result smooths away or "
            "misplaces. It may still have gained contrast and lost haze, which this figure does not count. A PSF from "
            "beads, or a lower --strength, keeps more of that detail."
        )
    caption = (
        "Correlation of the two halves. The dotted curve includes what they share only because they had the same "
        "penalty; that is measured against the other half's recording, and taken out. The line is the threshold, 1/7."
    )
    with page.figure(caption, 2.9, 4.2 * len(views.resolution) + 1.6) as figure:
        panels = figure.subplots(1, len(views.resolution), squeeze=False, sharey=True)[0]
        for panel, (name, each) in zip(panels, views.resolution.items(), strict=True):
            panel.axhline(THRESHOLD, color=ORANGE, linewidth=1)
            panel.plot(each.frequencies, each.recorded, color=GREY, label="recorded")
            panel.plot(each.frequencies, each.restored, ":", color=BLUE, label="restored,\nuncorrected")
            panel.plot(each.frequencies, each.corrected, color=BLUE, label="restored")
            panel.set(title=name.capitalize(), xlabel="spatial frequency (1/µm)", xlim=(0, None), ylim=(-0.1, 1.02))
        panels[0].set_ylabel("correlation")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def _figures(resolution: Resolution) -> list[str]:
    def text(length_nm: float | None) -> str:
        if length_nm is None:
            return "too little detail above the noise"
        return f"{length_nm:,.0f} nm" + " (the finest that can be measured)" * (length_nm <= resolution.limit_nm)

    return [text(resolution.before_nm), text(resolution.after_nm)]


def _add_disagreement(page: HtmlPage, views: Views, record: Record) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    page.paragraph(
        f"The two halves differ by {record['share']:.0%} of the crop's fine detail. Of its {record['peaks']:,} peaks, "
        f"{record['doubtful_peaks']:,} do not stand out from that difference in every direction, and are ringed: "
        "such a spot, or bead on a filament, may be noise. So may detail that is green or magenta in the middle "
        "picture, or orange in the right one. An error of the PSF is the same in both halves, and does not show here."
    )
    white = float(np.percentile(views.image, 99.7)) or 1.0
    image, first, second = (np.clip(each / white, 0, 1) ** _GAMMA for each in (views.image, *views.halves))
    colours = LinearSegmentedColormap.from_list("disagreement", ["#56b4e9", "#eeeeee", "#ff7f0e"])
    scale = ScalarMappable(Normalize(0, 100), colours)
    pictures = {
        "Result, with doubtful peaks ringed": colormaps["gray"](image)[..., :3],
        "One half green, the other magenta": np.dstack([second, first, second]),
        "Disagreement": colours(views.disagreement)[..., :3] * image[..., None],
    }
    height_um, width_um = np.multiply(image.shape, views.pixel_um or 1)
    caption = f"The two halves, restored. Maximum projections of {views.place}, with a gamma of {_GAMMA}."
    with page.figure(caption, 0.5 + 2.95 * float(np.clip(height_um / width_um, 0.4, 2))) as figure:
        panels = figure.subplots(1, 3)
        for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
            panel.imshow(picture, extent=(0, width_um, height_um, 0), interpolation="nearest")
            panel.set_title(title)
            panel.set_axis_off()
        rows, columns = ((views.doubtful + 0.5) * (views.pixel_um or 1)).T
        panels[0].scatter(columns, rows, 45, facecolors="none", edgecolors=ORANGE, linewidths=0.7)
        add_scale_bar(panels[0], "µm" if views.pixel_um else "pixels")
        figure.colorbar(scale, ax=panels, label="noise's share of the detail (%)", extend="max", shrink=0.8, pad=0.01)


def _add_recovery(page: HtmlPage, record: Record | None) -> None:
    if record is None:
        page.paragraph("They are not tested, since the crop has too little room for spots of this PSF's size.")
        return
    if dimmest := record["dimmest_kept"]:
        photons = f" ({_amount(dimmest['photons'])} photons)" if dimmest["photons"] else ""
        is_first = dimmest is record["spots"][0]
        low, high = dimmest["recovered_quartiles"]
        page.paragraph(
            f"The dimmest spot that is kept{', and the dimmest that was tried,' * is_first} has "
            f"{_amount(dimmest['light'])} counts in all{photons}, and raises its brightest voxel in the recording by "
            f"{_amount(dimmest['peak'])}. It comes out with {dimmest['recovered']:.0%} of its light; half of such "
            f"spots have {low:.0%} to {high:.0%}."
        )
    else:
        page.warning("even the brightest of the added spots were not kept, so do not count spots in this result.")
    rows = [
        (
            *(_amount(each[key]) if each[key] else "unknown" for key in ("light", "photons", "peak")),
            f"{each['kept']} of {each['added']}",
            "{:.0%} ({:.0%} to {:.0%})".format(each["recovered"], *each["recovered_quartiles"]),
        )
        for each in record["spots"]
    ]
    page.table(("Light (counts)", "Photons", "Recorded peak (counts)", "Kept", "Light recovered (middle half)"), rows)
    page.paragraph(
        f"Points of known light were imaged through the PSF and added to the crop's brighter parts, whose median is "
        f"{_amount(record['background'])} counts above the offset. It was then restored with the same calibration. "
        "A spot is kept if it has half its light and is twice as high as any of the result's noise around it, and "
        f"a brightness if {KEPT_SHARE:.0%} of its spots are."
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else significant(value)
