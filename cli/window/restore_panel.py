"""The panel that restores a stack."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import napari
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDoubleSpinBox, QFileDialog, QSlider, QSpinBox

import restore
from cli.calling import Job, Line
from cli.restoring.names import split_ending, unused
from cli.window import chooser, psf_form, showing
from cli.window.fields import Field, PathField, check_box, row_of, without_wheel
from cli.window.optics import ASSUMED, READ
from cli.window.panel import Panel
from cli.window.placing import part_in_view
from cli.window.psf_form import CALIBRATION, PsfForm
from cli.window.sources import Source
from cli.window.work import Order, Work, companions, output_arguments
from restore.errors import InputError
from restore.settings import flag

# A slider that is being dragged starts no preview.
_PAUSE_MS = 150
_STEPS_PER_DOUBLING, _DOUBLINGS = 4, 3
_TITLES = {"--strength": "Strength", "--depth-offset": "Depth", "--skew-angle": "Skew angle", "--output": "Result"}
_SWITCHES = {"correct_drift": "--keep-drift", "correct_bleaching": "--keep-bleaching"}


class RestorePanel(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, chooser.TITLES | psf_form.TITLES | _TITLES)
        self._work, self._preview = Work(), showing.Preview(napari_viewer)
        # Whether a preview is on show, which then follows the strength and the box.
        self._is_live = self._is_previewing = False
        self._calibration_lines = 0
        self._read_calibration: Path | None = None
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.setInterval(_PAUSE_MS)
        self._pause.timeout.connect(self._preview_again)
        self.psf = PsfForm(self.refresh)
        self.section("Blur (PSF)").addRow(self.psf)
        self._add_preview()
        self._add_saving()
        self._add_more()
        self.restore_button = self.action("Restore", self.restore_whole, "It goes on even if you close the window")
        self.restore_button.setStyleSheet("font-weight: bold; padding: 7px")
        self.foot.addWidget(self.restore_button)
        self.open()

    def _add_preview(self) -> None:
        form = self.section("Try it on a box")
        self.slider, self.strength = without_wheel(QSlider(Qt.Orientation.Horizontal)), without_wheel(QDoubleSpinBox())
        self.slider.setRange(-_STEPS_PER_DOUBLING * _DOUBLINGS, _STEPS_PER_DOUBLING * _DOUBLINGS)
        self.strength.setRange(0.01, 100)
        self.strength.setSingleStep(0.25)
        self.strength.setKeyboardTracking(False)
        self.strength.setValue(1)
        self.slider.valueChanged.connect(lambda step: self.strength.setValue(2 ** (step / _STEPS_PER_DOUBLING)))
        self.strength.valueChanged.connect(self._strength_changed)
        form.add(
            "Strength", row_of(self.slider, self.strength), "1 is automatic. More is smoother, and less is sharper"
        )
        self.box_button = self.action("Draw a box", self._draw_box, "Then drag over the image")
        self.preview_button = self.action("Preview", self.preview, "Restore the box, or else the middle of the field")
        form.addRow(row_of(self.box_button, self.preview_button))

    def _add_saving(self) -> None:
        form = self.section("Save")
        kinds = "ImageJ TIFF (*.tif);;OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr)"
        hint = "The calibration and the report go beside it. No file is replaced"
        self.output = form.add("Result", PathField(self.refresh, kinds, saves=True), hint)
        self.with_report = check_box("With a report", checked=True)
        self.with_report.toggled.connect(self.refresh)
        form.addRow(row_of(self.with_report, self.report_button))
        self.calibration_button = self.action(
            "Save the calibration…", self._ask_calibration, "To treat other stacks alike"
        )
        self.folder_button = self.action("Restore a folder…", self._ask_folder, "With this stack's calibration")
        form.addRow(row_of(self.calibration_button, self.folder_button))
        self.together = check_box("Calibrate on the whole folder")
        self.together.setToolTip("In place of this stack alone. That is best for comparing conditions")
        form.addRow(self.together)
        form.add("Command", row_of(self.command, self.copy_button), "This does the same in a terminal")

    def _add_more(self) -> None:
        self.depth = self.more.add("Depth (µm)", Field(self.refresh), "Of the shallowest plane, below the coverslip")
        self.skew = self.more.add("Skew angle (°)", Field(self.refresh), "Between a light sheet and its scan")
        self.planes = self.more.add("Planes to preview", without_wheel(QSpinBox()), "Around the plane in view")
        self.planes.setRange(1, 9999)
        self.planes.setValue(32)
        self.switches = {name: check_box(name.replace("_", " ").capitalize()) for name in _SWITCHES}
        self._series_row = row_of(*self.switches.values())
        self.more.addRow(self._series_row)
        for box in self.switches.values():
            box.toggled.connect(self.refresh)

    def begin(self, source: Source | None) -> None:
        self._is_live = False
        self.psf.begin(source.info if source else None)
        self.output.line.setText(
            str(unused(source.folder / f"{source.name}_restored.tif", companions)) if source else ""
        )
        for field in (self.depth, self.skew):
            field.line.clear()
        skew = source.info.skew if source else None
        self.skew.otherwise(*((f"{skew.angle_deg:g}", READ) if skew else ("none", ASSUMED)))
        self._series_row.setVisible(bool(source and source.info.times > 1))

    def describe(self) -> None:
        is_given = self.psf.chosen == CALIBRATION
        for at, box in enumerate(self.chooser.channels):
            box.setVisible(at != self.psf.beads)
        self.psf.describe(self._channels())
        self.depth.otherwise("as calibrated" if is_given else "0", ASSUMED)
        self.together.setEnabled(not is_given)
        if is_given and (path := self.psf.files[CALIBRATION].path) and path != self._read_calibration:
            self._take_settings(path)
        is_free = bool(self.chooser.source) and (self._is_previewing or not self.status.job)
        for each in (
            self.restore_button,
            self.preview_button,
            self.box_button,
            self.folder_button,
            self.calibration_button,
        ):
            each.setEnabled(is_free)

    def command_text(self) -> str:
        return self._order().command(output_arguments(self._result(), self.with_report.isChecked()))

    def preview(self) -> None:
        order, work = self._checked_order(), self._work
        part = part_in_view(order.source, self.viewer.dims.point, showing.drawn_box(self.viewer), self.planes.value())
        show = partial(self._preview.show, order.source, part)

        def calibrated() -> None:
            self._calibration_lines = self.status.line_count

        def run(job: Job) -> None:
            if not work.is_calibrated(order):
                work.calibration(job, order)
                job.news.put(calibrated)
            work.preview(job, order, part, lambda *image: job.news.put(partial(show, *image)))

        self._is_live = self._is_previewing = True
        kept = self._calibration_lines if work.is_calibrated(order) else 0
        self.status.start(run, f"The box shows strength {order.strength:g}.", lasting=False, keep_lines=kept)

    def restore_whole(self) -> None:
        order, result, with_report = self._checked_order(), self._result(), self.with_report.isChecked()

        def run(job: Job) -> None:
            channels = self._work.restore_whole(job, order, result, with_report)
            job.news.put(partial(self.offer_report, companions(result)[1]))
            job.news.put(showing.read_result(self.viewer, order.source, result, channels, order.strength))

        self._start(run, f"Saved as {result.name}.")

    def save_calibration(self, path: Path) -> None:
        order = self._checked_order()
        self._start(
            lambda job: restore.save_calibration(self._work.calibration(job, order), path, overwrite=True),
            f"Saved as {path.name}.",
        )

    def restore_folder(self, folder: Path) -> None:
        order, with_report = self._checked_order(), self.with_report.isChecked()
        together = self.together.isChecked() and self.together.isEnabled()

        def run(job: Job) -> None:
            self._work.restore_folder(job, order, folder, with_report, together, partial(offer, job))

        def offer(job: Job, report: Path) -> None:
            job.news.put(Line(logging.INFO, f"the results are in {report.parent}"))
            job.news.put(partial(self.offer_report, report))

        self._start(run, "The folder is restored.")

    def _start(self, run: Callable[[Job], None], done: str) -> None:
        self._is_live = self._is_previewing = False
        self._calibration_lines = 0
        self.status.start(run, done, lasting=True)

    def _channels(self) -> list[int]:
        return [at for at in self.chooser.picked if at != self.psf.beads]

    def _order(self) -> Order:
        source = self.chooser.source
        assert source
        psf, bead_fit = self.psf.arguments()
        channels, is_given = self._channels(), self.psf.chosen == CALIBRATION
        if not channels:
            raise InputError("no channel is left to restore; tick one that does not hold the beads")
        is_all = len(channels) + (self.psf.beads is not None) == source.info.channels
        options = [*psf, *(word for at in channels * (not is_all) for word in ("--channel", str(at + 1)))]
        options += self.chooser.voxel.arguments()
        options += ["--depth-offset", self.depth.text] * bool(self.depth.text)
        options += ["--skew-angle", self.skew.text] * bool(self.skew.text)
        for name, box in self.switches.items() if source.info.times > 1 else ():
            options += [flag(name)] if box.isChecked() else [_SWITCHES[name]] * is_given
        return Order(source, (*options, *self.typed_options()), self.strength.value(), tuple(bead_fit))

    def _checked_order(self) -> Order:
        self.chooser.require()
        self.require_fields()
        return self._order()

    def _result(self) -> Path:
        if not (path := self.output.path) or not path.name:
            raise InputError("the result has no name; give one under “Result”")
        return unused(path if split_ending(path)[1] else path.with_name(f"{path.name}.tif"), companions)

    def _take_settings(self, path: Path) -> None:
        """A calibration brings the strength, the channels and the corrections that it was saved with."""
        with suppress(InputError):  # it may be half typed, and a run will say what is wrong
            calibration, self._read_calibration = restore.load_calibration(path), path
            self.strength.setValue(calibration.settings.strength)
            for name, box in self.switches.items():
                box.setChecked(getattr(calibration.settings, name))
            for at, box in enumerate(self.chooser.channels):
                box.setChecked(at in calibration.written)

    def _draw_box(self) -> None:
        source, label = self.chooser.require(), self.status.label
        label.setText("napari is getting its drawing tool ready.")
        label.repaint()
        showing.begin_box(self.viewer, source, self._box_drawn)
        label.setText("Drag over the image.")

    def _box_drawn(self) -> None:
        self._is_live = self._is_live or not self.status.job
        with suppress(RuntimeError):  # the box may outlive the panel
            self._pause.start()

    def _strength_changed(self, strength: float) -> None:
        self.slider.blockSignals(True)
        self.slider.setValue(round(_STEPS_PER_DOUBLING * math.log2(strength)))
        self.slider.blockSignals(False)
        self.refresh()
        self._pause.start()

    def _preview_again(self) -> None:
        showing.end_drawing(self.viewer)
        if self._is_live:
            with self.status.explaining():
                if self.status.job and not self._work.is_calibrated(self._checked_order()):
                    self._pause.start()  # the calibration that is under way will serve
                else:
                    self.preview()

    def _ask_calibration(self) -> None:
        start = companions(self._result())[0]
        if chosen := QFileDialog.getSaveFileName(self, "Save the calibration", str(start), "Calibrations (*.json)")[0]:
            self.save_calibration(Path(chosen))

    def _ask_folder(self) -> None:
        if chosen := QFileDialog.getExistingDirectory(
            self, "Restore a folder", str(self._checked_order().source.folder)
        ):
            self.restore_folder(Path(chosen))
