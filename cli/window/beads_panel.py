"""The panel that measures a PSF on beads, and shows which of them were used."""

from functools import partial
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from cli.calling import Job, command_line
from cli.restoring.names import unused
from cli.window import chooser
from cli.window.bead_points import KEPT, WIDTHS, read_beads, show_beads, world_position
from cli.window.fields import Field, PathField, row_of
from cli.window.optics import ASSUMED
from cli.window.panel import Panel
from cli.window.placing import go_to
from cli.window.psf_form import BEAD_HINT, PSF_FILE
from cli.window.sources import Source, named_beads
from restore.errors import InputError

_HEADS = ("Bead", "Kept, or why not", "Z", "Y", "X")


def _companions(psf_file: Path) -> tuple[Path, Path]:
    return psf_file.with_suffix(".csv"), psf_file.with_suffix(".html")


class BeadsPanel(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, chooser.TITLES | {"--bead-diameter": "Bead size"})
        self._fitted: Path | None = None
        self._positions: list[Any] = []
        form = self.section("Fit")
        self.bead_size = form.add("Bead size (µm)", Field(self.refresh), BEAD_HINT)
        self.bead_size.otherwise("a point", ASSUMED)
        hint = "The table and the report go beside it. No file is replaced"
        self.output = form.add("PSF file", PathField(self.refresh, "PSF files (*.json)", saves=True), hint)
        form.add("Command", row_of(self.command, self.copy_button), "This does the same in a terminal")
        form = self.section("Beads, with their widths (FWHM) in nm")
        self.table = QTableWidget(0, len(_HEADS))
        self.table.setHorizontalHeaderLabels(_HEADS)
        self.table.setMinimumHeight(220)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.currentCellChanged.connect(lambda row, *_: self._look_at(row))
        form.addRow(self.table)
        self.use_button = self.action("Restore with this PSF", self._use, "Put it into the restoring panel")
        form.addRow(row_of(self.report_button, self.use_button))
        self.fit_button = self.action("Measure the PSF", self.fit)
        self.fit_button.setStyleSheet("font-weight: bold; padding: 7px")
        self.foot.addWidget(self.fit_button)
        self.open()

    def begin(self, source: Source | None) -> None:
        self.output.line.setText(str(unused(source.folder / f"{source.name}_psf.json", _companions)) if source else "")
        if source and (beads := named_beads(source.info)):
            for at, box in enumerate(self.chooser.channels):
                box.setChecked(at in beads)

    def describe(self) -> None:
        self.fit_button.setEnabled(bool(self.chooser.source) and not self.status.job)
        self.use_button.setEnabled(self._fitted is not None)

    def command_text(self) -> str:
        source = self.chooser.source
        assert source
        return command_line(["psf-fit", *source.shown_arguments, *self._options(self._psf_file())])

    def fit(self) -> None:
        source, psf_file, picked = self.chooser.require(), self._psf_file(), self.chooser.picked
        self.require_fields()
        options = self._options(psf_file)

        def run(job: Job) -> None:
            source.prepare(job, afresh=True)
            job.call(["psf-fit", *source.arguments, *options])
            beads = read_beads(_companions(psf_file)[0], picked[0] if len(picked) == 1 else None)
            job.news.put(partial(self._show, source, psf_file, beads))

        self.status.start(run, f"Saved as {psf_file.name}.", lasting=True)

    def _psf_file(self) -> Path:
        if not (path := self.output.path) or not path.name:
            raise InputError("the PSF has no name; give one under “PSF file”")
        return unused(path if path.suffix == ".json" else path.with_name(f"{path.name}.json"), _companions)

    def _options(self, psf_file: Path) -> list[str]:
        if not (picked := self.chooser.picked):
            raise InputError("no channel is ticked; tick those that hold beads")
        # Of channels that are not named, one without beads is passed over.
        named = picked * (len(picked) < len(self.chooser.channels))
        options = [word for at in named for word in ("--channel", str(at + 1))] + self.chooser.voxel.arguments()
        options += ["--bead-diameter", self.bead_size.text] * bool(self.bead_size.text)
        table, report = map(str, _companions(psf_file))
        return [*options, *self.typed_options(), "-o", str(psf_file), "--table", table, "--report", report]

    def _show(self, source: Source, psf_file: Path, beads: list[dict[str, Any]]) -> None:
        show_beads(self.viewer, source, beads)
        self._fitted, self._positions = psf_file, [world_position(source, bead) for bead in beads]
        self.table.setSortingEnabled(False)
        self.table.setRowCount(len(beads))
        self.table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        kept_first = sorted(enumerate(beads, start=1), key=lambda numbered: numbered[1]["reason"] != KEPT)
        for row, (number, bead) in enumerate(kept_first):
            for column, value in enumerate((number, bead["reason"], *(bead[name] for name in WIDTHS))):
                item = QTableWidgetItem()
                item.setData(Qt.ItemDataRole.DisplayRole, "" if isinstance(value, float) else value)
                self.table.setItem(row, column, item)
        self.table.setSortingEnabled(True)
        self.table.resizeRowsToContents()
        self.offer_report(_companions(psf_file)[1])

    def _look_at(self, row: int) -> None:
        if item := self.table.item(row, 0):
            go_to(dims := self.viewer.dims, self._positions[int(item.text()) - 1])
            # The camera moved into the scene with napari 0.9.
            getattr(self.viewer, "scene", self.viewer).camera.center = [dims.point[axis] for axis in dims.displayed]

    def _use(self) -> None:
        dock, panel = self.viewer.window.add_plugin_dock_widget("mmrestore", "Restore", tabify=True)
        panel.psf.files[PSF_FILE].line.setText(str(self._fitted))
        panel.psf.kind.setCurrentText(PSF_FILE)
        dock.show()
        dock.raise_()
