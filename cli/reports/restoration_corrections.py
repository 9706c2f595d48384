"""What a report shows and says of a result's corrections: its skew, its colours, its drift and its bleaching."""

from collections.abc import Iterator

import numpy as np

from cli.reports.page import BLUE, GREEN, GREY, ORANGE, HtmlPage
from restore.geometry.chromatic import ChromaticShift
from restore.pipeline.statistics import Record


def own_corrections(corrections: Record, channel: int) -> Record:
    """Keep what concerns the channel of this number."""
    lists = {
        key: [each for each in corrections.get(key, ()) if each["channel"] == channel]
        for key in ("chromatic_shift", "bleaching")
    }
    return {key: value for key, value in (corrections | lists).items() if value}


def in_words(corrections: Record) -> Iterator[str]:
    """Give the sentences for a methods section."""
    if skew := corrections.get("skew"):
        into = "" if skew["deskew"] == "none" else f", and then deskewed into the {skew['deskew']}'s frame"
        yield (
            f"The stack was scanned at {abs(skew['angle_deg']):g}° in steps of {skew['step_um']:g} µm, "
            f"and was deconvolved as recorded, with a sheared PSF{into}."
        )
    for shift in corrections.get("chromatic_shift", ()):
        own = ChromaticShift(**{key: value for key, value in shift.items() if key != "channel"})
        yield f"The chromatic shift, measured on beads as {own}, was corrected."
    for drift in corrections.get("drift", ())[:1]:
        yield (
            f"Drift was measured in 3D by registering the frames of channel {drift['channel']} "
            "(Lucas and Kanade, 1981), and was corrected."
        )
    if "bleaching" in corrections:
        yield (
            "Each frame was divided by a bleaching curve, a sum of exponentials fitted to the frames' means by least "
            "trimmed squares (Rousseeuw, 1984)."
        )


def draw_series(page: HtmlPage, corrections: Record) -> None:
    if drifts := corrections.get("drift"):
        caption = "The drift that was undone, for each position. A cross marks a frame that matched no others."
        with page.figure(caption, 2.4) as figure:
            axes = figure.subplots()
            for each in drifts:
                shifts, lost = np.array(each["shifts"]), np.array(each["unmatched"], int)
                for along, name, colour in zip(shifts.T, "ZYX", (ORANGE, GREEN, BLUE), strict=True):
                    axes.plot(np.arange(len(along)) + 1, along, color=colour, label=name * (each is drifts[0]))
                    axes.plot(lost, along[lost - 1], "x", color=colour)
            axes.set(xlabel="frame", ylabel="shift (voxels)")
            axes.legend(ncols=3)
    if curves := corrections.get("bleaching"):
        with page.figure(
            "Bleaching. Each frame is divided by the fitted decay, so what departs from it stays.", 2.4
        ) as figure:
            axes = figure.subplots()
            for each in curves:
                light, factors = np.array(each["light"], float), np.array(each["factors"])
                frames, named = np.arange(len(light)) + 1, each is curves[0]
                level = np.median(np.nan_to_num(light * factors))
                axes.plot(frames, light, ".", color=GREY, label="as recorded" * named)
                axes.plot(frames, level / factors, color=ORANGE, label="fitted decay" * named)
                axes.plot(frames, light * factors, ".-", color=BLUE, label="corrected" * named)
            axes.set(xlabel="frame", ylabel="mean intensity", ylim=(0, None))
            axes.legend(ncols=3)
