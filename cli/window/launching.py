"""Open napari with our panels in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import napari
from napari.settings import get_settings
from qtpy.QtCore import QTimer

from cli.window.reading import layers_of
from restore.stacks.folders import TIFF_SUFFIXES

_SETTLING_MS = 300


def launch(paths: Sequence[Path]) -> None:
    layers = [layer for path in paths for layer in layers_of(path)]
    open_viewer(layers)
    with _our_reader_first():
        napari.run()


def open_viewer(layers: Sequence[Any] = ()) -> Any:
    viewer = napari.Viewer(title="mmrestore")
    dock, _ = viewer.window.add_plugin_dock_widget("mmrestore", "Restore")
    viewer.window.add_plugin_dock_widget("mmrestore", "Beads", tabify=True)
    dock.show()
    dock.raise_()
    dock.window().showMaximized()
    # The image is fitted to the room that the panels leave, once the window has its size.
    QTimer.singleShot(0, lambda: QTimer.singleShot(_SETTLING_MS, viewer.reset_view))
    for data, options, _ in layers:
        viewer.add_image(data, **options)
    return viewer


@contextmanager
def _our_reader_first() -> Iterator[None]:
    """napari's own reader offers to read these too, and would lose the voxel size. A user's own choice stays."""
    plugins = get_settings().plugins
    patterns = [*(f"*{each}" for suffix in TIFF_SUFFIXES for each in (suffix, suffix.upper())), "*.zarr", "*/"]
    ours = dict.fromkeys(set(patterns) - set(plugins.extension2reader), "mmrestore")
    plugins.extension2reader = ours | plugins.extension2reader
    try:
        yield
    finally:
        plugins.extension2reader = dict(plugins.extension2reader.items() - ours.items())
