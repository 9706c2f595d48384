"""What an ND2 file says of its calibration and optics, in its fields and in its free text."""

import re
from dataclasses import replace
from typing import Any

from restore.stacks import dates, light, modes
from restore.stacks.contents import Metadata
from restore.stacks.info import DISK_PINHOLE_UM, RecordedOptics, color_unless_black
from restore.stacks.units import length_um, positive, time_s
from restore.stacks.vendors import refusals

# The first flag that a channel has decides.
_MODES = {
    **dict.fromkeys(("brightfield", "phaseContrast", "diContrast", "transmitDetector"), modes.BRIGHTFIELD),
    "multiphoton": modes.TWO_PHOTON,
    "SIM": modes.SIM,
    "sora": modes.SORA,
    "liveSR": modes.LIVE_SR,
    "iSIM": modes.INSTANT_SIM,
    "RCM": modes.RESCAN,
    "VCS": modes.VIDEO_CONFOCAL,
    "spinningDiskConfocal": modes.SPINNING_DISK,
    "laserScanConfocal": modes.CONFOCAL,
    "dsdConfocal": modes.APERTURE_CORRELATION,
    "sweptFieldConfocalPinhole": modes.SWEPT_FIELD,
    "sweptFieldConfocalSlit": modes.SLIT_SCAN,
    "TIRF": modes.TIRF,
}
# N-SIM flags its channels as plain fluorescence, raw or reconstructed, and only their names tell.
_SIM_NAME = re.compile(r"\bN?-?SIM\b")
# Those whose pinholes are on one of Yokogawa's disks.
_DISKS = (modes.SPINNING_DISK, modes.SORA, modes.LIVE_SR)
# The A1's pinhole is a hexagon, measured across its corners; a circle of its area is this much narrower.
_HEXAGON = 0.91
_SCANNER_WITH_ROUND_PINHOLE = re.compile(r"Camera Name:[^\n]*\bC[12](?![0-9])")
# The distance between a Yokogawa CSU-W1's pinholes.
_W1_SPACING_UM = 500.0
_WHITE = (255, 255, 255)


def describe(file: Any) -> tuple[Metadata, tuple[str, ...]]:
    """Give the figures, and notes on what was assumed."""
    channels = file.metadata.channels or []
    text = file.text_info.get("description", "")
    parts = re.split(r"Plane #\d+:", text)[1:]
    texts = parts if len(parts) == len(channels) else [text] * len(channels)
    names = [channel.channel.name for channel in channels]
    colors = [color_unless_black(*channel.channel.color[:3]) for channel in channels]
    optics, notes = light.completed_by_names(
        [_optics(file, channel, own, text) for channel, own in zip(channels, texts, strict=True)], names
    )
    if any(each.emission_um for each in optics):
        # A lamp's channel is often flagged as fluorescence. Beside true ones it has no filter and no colour.
        optics = tuple(
            replace(each, acquisition_mode=modes.BRIGHTFIELD) if not each.emission_um and color == _WHITE else each
            for each, color in zip(optics, colors, strict=True)
        )
    loops = {loop.type: loop.parameters for loop in file.experiment}
    x = y = None
    if channels and channels[0].volume.axesCalibrated[0]:
        x, y = map(length_um, channels[0].volume.axesCalibration[:2])
    stack, points = loops.get("ZStackLoop"), getattr(loops.get("XYPosLoop"), "points", ())
    of_components = [index for index in range(len(channels)) for _ in range(file.components_per_channel)]
    metadata = Metadata(
        "ND2 metadata",
        length_um(stack.stepUm) if stack else None,
        y,
        x,
        frame_interval_s=_interval_s(loops),
        channel_names=tuple(names[index] for index in of_components),
        channel_colors=tuple(colors),
        optics=tuple(optics[index] for index in of_components),
        position_names=tuple(point.name or "" for point in points),
        z_order="deep-first" if stack and not stack.bottomToTop else None,
        # The date in the file's text has its day and month in the order of the computer's language.
        acquired=dates.julian_date(_picture(file).get("dTimeAbsolute")),
        objective=light.objective_name(channels[0].microscope.objectiveName) if channels else None,
    )
    return metadata, notes


def unfit(file: Any, metadata: Metadata) -> str:
    """Say why the file cannot be restored, if it cannot."""
    height, width = file.attributes.heightPx, file.attributes.widthPx
    if height == 1 or any("time" in channel.volume.axesInterpretation for channel in file.metadata.channels or ()):
        return refusals.LINE_SCAN
    if not any(each.acquisition_mode == modes.SIM for each in metadata.optics):
        return ""
    # N-SIM lays its phases side by side, 5 by 3 or 3 by 3, and its reconstructions have pixels of about 30 nm.
    is_grid = height % 3 == 0 and width in (height, height // 3 * 5)
    return refusals.RAW_SIM if is_grid and (metadata.x_um or 1) > 0.045 else ""


def _optics(file: Any, channel: Any, text: str, whole_text: str) -> RecordedOptics:
    """`text` is the channel's part of the description."""
    microscope = channel.microscope
    emission = light.wavelength_um(channel.channel.emissionLambdaNm)
    # Behind a filter of several bands, the field names the first band whichever laser was on.
    lasers = map(light.wavelength_um, re.findall(r"ExW: *([0-9]+); *Power: *[0-9.]*[1-9][0-9.]*; *On", text))
    mode = _mode(microscope.modalityFlags, text, whole_text)
    if mode in (None, modes.WIDEFIELD, modes.TIRF) and _SIM_NAME.search(channel.channel.name):
        mode = modes.SIM
    optics = RecordedOptics(
        numerical_aperture=positive(microscope.objectiveNumericalAperture),
        magnification=positive(microscope.objectiveMagnification),
        refractive_index=positive(microscope.immersionRefractiveIndex),
        emission_um=emission,
        excitation_um=light.laser_for(lasers, emission) or light.wavelength_um(channel.channel.excitationLambdaNm),
        acquisition_mode=mode,
        pinhole_um=length_um(microscope.pinholeDiameterUm),
    )
    optics = light.with_objective(optics, microscope.objectiveName or "")
    if mode in _DISKS:
        disk = re.search(r"Disk[^:\n]*:[^\n]*?([0-9]+) *[µu]m", text)
        pinhole_um = optics.pinhole_um or (positive(disk[1]) if disk else None) or DISK_PINHOLE_UM
        spacing = _W1_SPACING_UM / pinhole_um if "CSU-W1" in whole_text else None
        optics = replace(optics, pinhole_um=pinhole_um, pinhole_spacing=spacing)
        share = 1 / _zoom_before_disk(file, channel.channel.index)
    else:
        share = _HEXAGON if mode == modes.CONFOCAL and not _SCANNER_WITH_ROUND_PINHOLE.search(whole_text) else 1
    if not (optics.pinhole_um and optics.magnification):
        return optics
    return light.with_pinhole(optics, share * optics.pinhole_um / optics.magnification)


def _picture(file: Any) -> dict[str, Any]:
    return {} if file.is_legacy else dict(file._rdr._cached_raw_metadata())


def _zoom_before_disk(file: Any, setting: int) -> float:
    """The picture's own zoom will not do, since it counts the lenses between the disk and the camera too."""
    planes = _picture(file).get("sPicturePlanes", {})
    settings = planes.get("sSampleSetting", {})
    own = settings.get(f"a{setting}") or settings.get("a0", {})
    # Older files have only the stand's tube lens.
    zooms = (own.get("dObjectiveToPinholeZoom"), own.get("pDeviceSetting", {}).get("m_dZoomPosition"))
    return next((float(zoom) for zoom in zooms if zoom and zoom > 0), 1.0)


def _mode(flags: list[str], text: str, whole_text: str) -> str | None:
    if flagged := next((mode for flag, mode in _MODES.items() if flag in flags), None):
        return flagged
    # A camera behind a spinning disk is often flagged widefield, and the disk is named only where it has moved.
    for part in (text, whole_text):
        if states := set(re.findall(r"Observation Mode: *(Confocal|Widefield)", part)):
            return modes.SPINNING_DISK if "Confocal" in states else modes.WIDEFIELD
    return None if re.search(r"CSU|confocal|crest|x-light|dragonfly", whole_text, re.I) else modes.WIDEFIELD


def _interval_s(loops: dict[str, Any]) -> float | None:
    periods = [loops["TimeLoop"]] if "TimeLoop" in loops else getattr(loops.get("NETimeLoop"), "periods", [])
    intervals = {time_s(period.periodDiff.avg or period.periodMs, "ms") for period in periods}
    return intervals.pop() if len(intervals) == 1 else None
