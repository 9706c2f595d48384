"""Where the PSF comes from, and the fields that each of its sources needs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qtpy.QtWidgets import QWidget

from cli.optics import read_optics
from cli.window.chooser import VoxelFields, short_label
from cli.window.fields import Field, Form, PathField, combo_box
from cli.window.optics import ASSUMED, FIELDS, NEEDED, known_optics
from cli.window.sources import named_beads
from psf import Optics
from psf.optics import INDICES, MODALITIES
from restore.errors import InputError
from restore.stacks import StackInfo, open_stack

OPTICS, BEAD_CHANNEL, BEAD_STACK = "the optics", "beads in a channel", "a stack of beads"
PSF_FILE, CALIBRATION = "a PSF file", "a saved calibration"
# By option: the title, the choices, and a hint.
_SHARED = {
    "modality": ("Microscope", MODALITIES, ""),
    "na": ("NA", (), "The objective's numerical aperture"),
    "immersion-index": ("Immersion", tuple(INDICES), "A medium, or its refractive index"),
    "sample-index": ("Mountant", tuple(INDICES), "A medium, or its refractive index; water for live cells"),
    "pinhole": ("Pinhole (AU)", (), "In Airy units"),
    "sheet-thickness": ("Sheet (µm)", (), "The light sheet's thickness, as its FWHM"),
}
_OF_A_CHANNEL = {"wavelength": "Emission", "excitation": "Laser"}
_NUMBERS = ("na", "pinhole")
TITLES = {
    **{f"--{option}": title.partition(" (")[0] for option, (title, *_) in _SHARED.items()},
    **{f"--{option}": title for option, title in _OF_A_CHANNEL.items()},
    "--bead-channel": f"PSF from {BEAD_CHANNEL}",
    "--bead-diameter": "Bead size",
    "--psf": f"PSF from {PSF_FILE}",
    "--calibration": f"PSF from {CALIBRATION}",
    "--save-calibration": "Save the calibration",
}
BEAD_HINT = "The beads' diameter, which is taken out of the PSF"


class PsfForm(QWidget):
    def __init__(self, changed: Callable[[], None]) -> None:
        super().__init__()
        self._changed = changed
        self._info: StackInfo | None = None
        self._beads: tuple[Path | None, StackInfo | None] = None, None
        self.form = form = Form(self)
        self.kind = form.add("PSF from", combo_box([OPTICS, BEAD_CHANNEL, BEAD_STACK, PSF_FILE, CALIBRATION]))
        self.bead_channel = form.add("Bead channel", combo_box())
        self.files = {
            BEAD_STACK: form.add("Bead stack", PathField(changed, "All files (*)")),
            PSF_FILE: form.add("PSF file", PathField(changed, "PSF files (*.json *.tif *.tiff);;All files (*)")),
            CALIBRATION: form.add("Calibration", PathField(changed, "Calibrations (*.json);;All files (*)")),
        }
        self.bead_voxel = VoxelFields(form, changed, "Beads' ")
        self.bead_size = form.add("Bead size (µm)", Field(changed), BEAD_HINT)
        self.bead_size.otherwise("a point", ASSUMED)
        self.optics = {
            option: form.add(title, Field(changed, choices), hint) for option, (title, choices, hint) in _SHARED.items()
        }
        self.lights: dict[tuple[str, int], Field] = {}
        for box in (self.kind, self.bead_channel):
            box.currentIndexChanged.connect(lambda: changed())

    @property
    def chosen(self) -> str:
        return str(self.kind.currentText())

    @property
    def beads(self) -> int | None:
        return int(self.bead_channel.currentIndex()) if self.chosen == BEAD_CHANNEL else None

    def begin(self, info: StackInfo | None) -> None:
        """Take another stack. What was typed of the last one's optics must not overrule this one's file."""
        self._info, count = info, info.channels if info else 0
        lights, self.lights = self.lights, {}
        for field in lights.values():
            self.form.removeRow(field)
        for field in self.optics.values():
            field.line.clear()
        for at in range(count):
            for option, title in _OF_A_CHANNEL.items():
                title += f" {at + 1}" * (count > 1)
                self.lights[option, at] = self.form.add(f"{title} (nm)", Field(self._changed))
        self.bead_channel.clear()
        self.bead_channel.addItems([short_label(info, at) for at in range(count)] if info else [])
        beads = named_beads(info) if info and count > 1 else []
        self.bead_channel.setCurrentIndex(beads[0] if beads else count - 1)
        if self.chosen in (OPTICS, BEAD_CHANNEL):
            self.kind.setCurrentText(BEAD_CHANNEL if beads else OPTICS)

    def describe(self, channels: Sequence[int]) -> None:
        """Show the fields that restoring these channels needs."""
        kind, info = self.chosen, self._info
        self.form.show_row(self.bead_channel, kind == BEAD_CHANNEL)
        self.form.show_row(self.bead_size, kind in (BEAD_CHANNEL, BEAD_STACK))
        for name, field in self.files.items():
            self.form.show_row(field, kind == name)
        self.bead_voxel.describe(self._bead_info() if kind == BEAD_STACK else None)
        lit = [at for at in channels if not info.channel_optics(at).transmitted] if info and kind == OPTICS else []
        known = {at: known_optics(info, at, self._typed(at)) for at in lit if info}
        for option, field in self.optics.items():
            found = [each[option] for each in known.values() if option in each]
            self.form.show_row(field, bool(found))
            origins = [origin for _, origin in found]
            origin = next((each for each in (NEEDED, ASSUMED, *origins) if each in origins), "")
            field.otherwise(", ".join(dict.fromkeys(value for value, _ in found if value)), origin)
        for (option, at), field in self.lights.items():
            self.form.show_row(field, option in known.get(at, ()))
            field.otherwise(*known.get(at, {}).get(option, ("", "")))

    def arguments(self) -> tuple[list[str], list[str]]:
        """Give those of `restore`, and of `psf-fit` if that has to come first."""
        kind, size = self.chosen, ["--bead-diameter", self.bead_size.text] * bool(self.bead_size.text)
        if kind == BEAD_CHANNEL:
            return ["--bead-channel", str(self.bead_channel.currentIndex() + 1), *size], []
        if kind == OPTICS:
            typed = [(option, field.text) for option, field in self.optics.items() if field.text]
            typed += [(option, f"{at + 1}={field.text}") for (option, at), field in self.lights.items() if field.text]
            return [word for option, text in typed for word in (f"--{option}", text)], []
        if not (path := self.files[kind].path):
            raise InputError(f"the PSF is to come from {kind}; choose it under “{self.files[kind].accessibleName()}”")
        if kind == BEAD_STACK:
            return [], [str(path), *self.bead_voxel.arguments(), *size]
        return ["--psf" if kind == PSF_FILE else "--calibration", str(path)], []

    def _bead_info(self) -> StackInfo | None:
        if (path := self.files[BEAD_STACK].path) != self._beads[0]:
            self._beads = path, None
            with suppress(Exception):  # the fit will say what is wrong with it
                # Half a path may name a whole disk.
                self._beads = path, open_stack(path, quiet=True).info if path and path.is_file() else None
        return self._beads[1]

    def _typed(self, channel: int) -> Optics:
        """Pass over what is only half typed. The run will say if it is still not understood."""
        texts = {option: field.line.text() for option, field in self.optics.items()}
        texts |= {option: field.line.text() for (option, at), field in self.lights.items() if at == channel}
        typed = Optics()
        for option, text in texts.items():
            with suppress(ValueError):
                value = text.strip().replace(",", ".") or None
                one = read_optics({option.replace("-", "_"): value and (float(value) if option in _NUMBERS else value)})
                typed = replace(typed, **{FIELDS[option]: getattr(one, FIELDS[option])})
        # A value of another kind of microscope is out of sight, and out of the command.
        return replace(typed, pinhole_au=None, sheet_thickness_um=None) if typed.modality else typed
