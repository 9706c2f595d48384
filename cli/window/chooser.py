"""The head of a panel: which image, its voxel size, and which of its channels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QGridLayout, QWidget

from cli.messages import explain
from cli.window.fields import AMBER, RED, Field, Form, check_box, combo_box, plain_label
from cli.window.optics import ASSUMED, NEEDED, READ
from cli.window.reading import KEY
from cli.window.sources import FileSource, Source, candidates, likely_axes, origin_of, source_of
from restore.errors import InputError
from restore.stacks import StackInfo

TITLES = {"--voxel-size": "Z step and Pixel size", "--channel": "Channels"}
_NO_IMAGE = "Drop a stack on the window, or try File ▸ Open Sample ▸ mmrestore."
_LONGEST_NAME = 16


class VoxelFields:
    def __init__(self, form: Form, changed: Callable[[], None], owner: str = "") -> None:
        self._form, self._info = form, StackInfo(shape=(1, 1, 1))
        self.step = form.add(f"{owner}Z step (µm)", Field(changed), "The distance between planes")
        self.pixel = form.add(f"{owner}{'pixel' if owner else 'Pixel'} size (µm)", Field(changed), "In the specimen")

    def describe(self, info: StackInfo | None, origin: str = READ) -> None:
        """Show the sizes that hold for a stack, or nothing."""
        self._info = info or StackInfo(shape=(1, 1, 1))
        z, y, x = self._info.voxel_um
        self._form.show_row(self.step, self._info.shape[0] > 1)
        self._form.show_row(self.pixel, info is not None)
        self.step.otherwise(*((f"{z:.4g}", origin) if z else ("", NEEDED)))
        sides = " × ".join(dict.fromkeys((f"{y:.4g}", f"{x:.4g}"))) if y and x else ""
        self.pixel.otherwise(sides, origin if sides else NEEDED)

    def arguments(self) -> list[str]:
        if not (self.step.text or self.pixel.text):
            return []
        typed = self.step.text, self.pixel.text, self.pixel.text
        # A single plane has no use for its Z.
        sizes = [text or repr(size or 1.0) for text, size in zip(typed, self._info.voxel_um, strict=True)]
        return ["--voxel-size", ",".join(size if size[-1].isalpha() else f"{size}um" for size in sizes)]


class Chooser(QWidget):
    """It follows the viewer's layers. `on_source` hears of another image, and `changed` of any other change."""

    def __init__(self, viewer: Any, on_source: Callable[[], None], changed: Callable[[], None]) -> None:
        super().__init__()
        self._viewer, self._on_source, self._changed = viewer, on_source, changed
        self.source: Source | None = None
        self._problem, self._signature = _NO_IMAGE, None
        self._groups: dict[str, list[Any]] = {}
        self.form = form = Form(self)
        self.image = form.add("Image", combo_box())
        self.summary = plain_label(wraps=True)
        form.addRow(self.summary)
        self.axes = form.add("Axes", Field(self.look_again), "A letter for each of the layer's axes, such as TZYX")
        self.voxel = VoxelFields(form, changed)
        self._channel_grid = form.add("Channels", QWidget())
        QGridLayout(self._channel_grid).setContentsMargins(0, 0, 0, 0)
        self.channels: list[Any] = []
        self.image.currentIndexChanged.connect(self._bring_into_view)
        # A file's channels come one by one, and are looked at together.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self.look_again)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self._layers_changed)
        for layer in viewer.layers:
            self._watch(layer)

    def require(self) -> Source:
        self.look_again()
        if not self.source:
            raise InputError(self._problem)
        return self.source

    @property
    def picked(self) -> list[int]:
        return [index for index, box in enumerate(self.channels) if box.isChecked()]

    def look_again(self) -> None:
        groups, was = candidates(self._viewer.layers), self._groups.get(self.image.currentText(), [])
        known = {layer.unique_id for group in self._groups.values() for layer in group}
        # A stack that was just opened takes over; the copy of a layer that is being looked at does not.
        fresh = [title for title, group in groups.items() if group[0].unique_id not in known and group[0].visible]
        kept = [title for title, group in groups.items() if any(layer in was for layer in group)]
        self._groups, chosen = groups, next(iter((*fresh[-1:], *kept, *groups)), "")
        self.image.blockSignals(True)
        if list(groups) != [self.image.itemText(at) for at in range(self.image.count())]:
            self.image.clear()
            self.image.addItems(list(groups))
        self.image.setCurrentText(chosen)
        self.image.blockSignals(False)
        layers = groups.get(chosen, [])
        if layers and was and layers[0] not in was:
            for field in (self.axes, self.voxel.step, self.voxel.pixel):
                field.line.blockSignals(True)
                field.line.clear()
                field.line.blockSignals(False)
        self._describe(layers)

    def _bring_into_view(self) -> None:
        """The images of a project lie on top of each other."""
        for title, layers in self._groups.items():
            for layer in layers:
                layer.visible = title == self.image.currentText()
        self.look_again()

    def _watch(self, layer: Any) -> None:
        for name in ("data", "name", "scale", "units") if isinstance(layer, Image) else ():
            getattr(layer.events, name).connect(self._layers_changed)

    def _layers_changed(self, event: Any) -> None:
        if event.type == "inserted":
            self._watch(event.value)
        with suppress(RuntimeError):  # Qt has deleted a panel that was closed, but Python has not yet
            self._soon.start()

    def _describe(self, layers: list[Any]) -> None:
        origin = origin_of(layers[0]) if layers else None
        is_foreign, likely = bool(layers) and not origin, likely_axes(layers[0]) if layers and not origin else ""
        self.form.show_row(self.axes, is_foreign)
        self.axes.otherwise(likely, ASSUMED if likely else NEEDED)
        axes = self.axes.text.upper() or likely
        signature: Any = origin and (origin.path, origin.series)
        if is_foreign:
            signature = (
                layers[0].unique_id,
                id(layers[0].data),
                axes,
                tuple(layers[0].scale),
                tuple(map(str, layers[0].units)),
            )
        if signature == self._signature and self.source:
            if isinstance(self.source, FileSource):  # it may have been opened again
                self.source.layers.update({layer.metadata[KEY].channel: layer for layer in layers})
            return
        self._signature, self.source, self._problem = signature, None, _NO_IMAGE
        try:
            self.source = source_of(layers, axes) if layers else None
        except Exception as error:
            self._problem = explain(error)[0]
        info = self.source.info if self.source else None
        self.summary.setText(_summary(info) if info else self._problem)
        self.summary.setStyleSheet(f"color: {AMBER if info else RED}" if (info.notes if info else layers) else "")
        self.voxel.describe(info, "the layer's" if is_foreign else READ)
        self._list_channels(info)
        self._on_source()

    def _list_channels(self, info: StackInfo | None) -> None:
        for box in self.channels:
            box.setParent(None)
        shown = self.source.layers if self.source else {}
        self.channels = [check_box(short_label(info, at), at in shown) for at in range(info.channels)] if info else []
        for at, box in enumerate(self.channels):
            self._channel_grid.layout().addWidget(box, *divmod(at, 2))
            box.toggled.connect(lambda: self._changed())
        self.form.show_row(self._channel_grid, len(self.channels) > 1)


def short_label(info: StackInfo, channel: int) -> str:
    label = info.channel_label(channel)
    return label if len(label) <= _LONGEST_NAME else f"{label[: _LONGEST_NAME - 2]}…)"


def _summary(info: StackInfo) -> str:
    planes, rows, columns = info.shape
    counts = {"channel": info.channels, "time point": info.times, "position": info.positions}
    parts = [f"{planes} planes of {columns} × {rows} pixels" if planes > 1 else f"A plane of {columns} × {rows} pixels"]
    parts += [f"{count} {name}s" for name, count in counts.items() if count > 1]
    parts += [f"skewed by {info.skew}"] if info.skew else []
    return "; ".join([", ".join(parts), *info.notes])
