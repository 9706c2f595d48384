"""The layers that the restoring panel adds: the box, its preview, and a finished result."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Shapes

from cli.window.placing import first_layer, go_to, layer_axes, placement, result_layer
from cli.window.reading import KEY, contrast_of, lazy_channel, sample_of
from cli.window.sources import Source
from restore.arrays import Array
from restore.stacks import open_stack

BOX, PREVIEW, RESTORED = "box", "preview", "restored"


def layers_marked(viewer: Any, kind: str) -> list[Any]:
    return [layer for layer in viewer.layers if isinstance(mark := layer.metadata.get(KEY), str) and mark == kind]


def remove(viewer: Any, *kinds: str) -> None:
    for layer in [layer for kind in kinds for layer in layers_marked(viewer, kind)]:
        viewer.layers.remove(layer)


def begin_box(viewer: Any, source: Source, on_drawn: Callable[[], None]) -> None:
    """Hand the user the tool for a rectangle. The layer has two axes, so that the box shows on every plane."""
    remove(viewer, BOX)
    viewer.dims.ndisplay, viewer.dims.order = 2, tuple(range(viewer.dims.ndim))
    look = {"face_color": "transparent", "edge_color": "yellow", "edge_width": max(source.info.shape[1:]) / 250}
    place = placement(source, {}, layer_axes(source)[-2:])
    layer = viewer.add_shapes(ndim=2, name="box to preview", metadata={KEY: BOX}, **look, **place)
    layer.events.data.connect(lambda event: on_drawn() if event.action in ("added", "changed") else None)
    layer.mode = "add_rectangle"


def end_drawing(viewer: Any) -> None:
    """A further drag moves the box or its corners, and does not draw a second one."""
    for layer in layers_marked(viewer, BOX):
        if len(layer.data) and layer.mode == "add_rectangle":
            layer.mode = "select"


def drawn_box(viewer: Any) -> Array | None:
    """Give the world's coordinates of the last shape in our layer, or else in the layer that is selected."""
    for layer in (*layers_marked(viewer, BOX), viewer.layers.selection.active):
        if isinstance(layer, Shapes) and len(layer.data):
            return np.array([layer.data_to_world(corner)[-2:] for corner in layer.data[-1]])
    return None


class Preview:
    """Its layers are used again while only the strength changes, so that the contrast and the view stay."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._shown: object = None
        self._automatic: list[tuple[float, ...]] = []

    def show(self, source: Source, part: Mapping[str, slice], channels: dict[int, Array], is_final: bool) -> None:
        viewer, corner = self._viewer, {axis: run.start for axis, run in part.items()}
        made = [result_layer(source, index, frames, PREVIEW, corner) for index, frames in channels.items()]
        contrasts = [contrast_of(frames[0, 0], source.info, index) for index, frames in channels.items()]
        layers = layers_marked(viewer, PREVIEW)
        if self._shown != (source.path, part, list(channels)) or len(layers) != len(made):
            remove(viewer, PREVIEW)
            self._shown = source.path, part, list(channels)
            selected, point = list(viewer.layers.selection), viewer.dims.point
            made[0][1]["blending"] = "translucent_no_depth"  # it hides the recording below it
            layers = [
                viewer.add_image(data, contrast_limits=ends, **options)
                for (data, options), ends in zip(made, contrasts, strict=True)
            ]
            self._automatic = [tuple(layer.contrast_limits) for layer in layers]
            for box in layers_marked(viewer, BOX):
                viewer.layers.move(viewer.layers.index(box), len(viewer.layers))
            viewer.layers.selection, viewer.dims.point = selected, point
        for layer, (data, options) in zip(layers, made, strict=True):
            # What a cancelled preview leaves must not pass for its result.
            layer.data, layer.visible, layer.name = data, True, options["name"] + " (draft)" * (not is_final)
        # The contrast follows the drafts of the first preview, unless the user has set it.
        for layer, was, ends in zip(layers, self._automatic, contrasts, strict=False):
            if tuple(layer.contrast_limits) == was:
                layer.contrast_limits = ends
        self._automatic = [] if is_final else [tuple(each.contrast_limits) for each in layers[: len(self._automatic)]]


def read_result(
    viewer: Any, source: Source, path: Path, channels: Sequence[int], strength: float
) -> Callable[[], None]:
    """Read what a finished file's layers need, on the job's thread. Give what shows them, for the window's."""
    stack, layers = open_stack(path, quiet=True), []
    info, own = stack.info, source.info
    is_on_input = (info.shape, info.times, info.positions) == (own.shape, own.times, own.positions)
    for at, channel in enumerate(channels):
        data, options = result_layer(
            source, channel, lazy_channel(stack, at), RESTORED, {}, None if is_on_input else info
        )
        options["name"] += f", strength {strength:g}" * (strength != 1)
        layers.append((data, options | {"contrast_limits": contrast_of(sample_of(stack, at), info, at)}))
    return partial(_show_result, viewer, source, layers, is_on_input)


def _show_result(viewer: Any, source: Source, layers: Sequence[tuple[Any, dict[str, Any]]], is_on_input: bool) -> None:
    """Show it in place of its input and of earlier results, which the eye in the list of layers brings back."""
    remove(viewer, PREVIEW, BOX)
    for layer in (first_layer(source), *source.layers.values(), *layers_marked(viewer, RESTORED)):
        layer.visible = False
    for data, options in layers:
        layer = viewer.add_image(data, **options)
        black, white = layer.contrast_limits
        # The rarest peaks are far above white, and the slider should reach them.
        layer.contrast_limits_range = min(black, 0), black + 8 * (white - black)
    if not is_on_input:
        # A deskewed result lies elsewhere than the plane that was in view.
        go_to(viewer.dims, layer.data_to_world(np.array(layer.data.shape) // 2)[-3:])
        viewer.reset_view()
