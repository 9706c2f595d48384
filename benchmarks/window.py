"""How soon the napari panel answers: `python -m benchmarks.window`, on a screen or under `xvfb-run`."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEventLoop, QTimer

from benchmarks.processes import installed, measure
from benchmarks.tables import print_table
from cli.window.launching import open_viewer
from cli.window.reading import layers_of
from cli.window.showing import PREVIEW, layers_marked

# The box is 32 × 256 × 256 in each. Within a larger stack, its margin is restored too.
SHAPES = "32,256,256", "48,384,384", "96,384,384"
STRENGTHS = 2, 0.5, 1.41, 0.71, 1
CANCEL_AFTER_SECONDS = 0.3, 0.9, 1.7, 2.5, 4.0


def waited(condition: Callable[[], object]) -> tuple[float, float]:
    """Give the seconds until it holds, and the longest of them in which the window did not answer."""
    began = last = time.perf_counter()
    stall = 0.0
    loop, timer = QEventLoop(), QTimer()

    def look() -> None:
        nonlocal stall, last
        stall, last = max(stall, time.perf_counter() - last), time.perf_counter()
        if condition():
            loop.quit()

    timer.timeout.connect(look)
    timer.start(20)
    loop.exec()
    timer.stop()
    return time.perf_counter() - began, stall


def strength_changes(viewer: Any, panel: Any) -> tuple[list[float], list[float]]:
    (layer,) = layers_marked(viewer, PREVIEW)
    firsts, finals = [], []
    for strength in STRENGTHS:
        shown = layer.data
        panel.strength.setValue(strength)
        firsts.append(waited(lambda shown=shown: layer.data is not shown)[0])
        finals.append(firsts[-1] + waited(lambda: not panel.status.job)[0])
    return firsts, finals


def slowest_cancel(panel: Any, button: Any) -> float:
    """Time how long the work goes on after Cancel. Each bead size calls for a new calibration."""
    delays = []
    for seconds in CANCEL_AFTER_SECONDS:
        panel.psf.bead_size.line.setText(f"{seconds / 100}")
        button.click()
        job, end = panel.status.job, time.perf_counter() + seconds
        waited(lambda end=end: time.perf_counter() > end)
        panel.status.cancel()
        delays.append(waited(lambda job=job: job.wait(0))[0])
    return max(delays)


def rows() -> Iterator[list[str]]:
    yield ["stack", "first draft, s", "final, s", "final over `--region`", "stall, s", "Cancel, s"]
    for shape in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            stack, kept = Path(folder, "stack.tif"), Path(folder, "kept.json")
            measure([installed("mmrestore"), "simulate", "--shape", shape, "-o", stack])
            viewer = open_viewer(layers_of(stack))
            panel = viewer.window.add_plugin_dock_widget("mmrestore", "Restore")[1]
            waited(panel.preview_button.isEnabled)
            panel.preview_button.click()
            stall = waited(lambda panel=panel: not panel.status.job)[1]
            firsts, finals = strength_changes(viewer, panel)
            panel.save_calibration(kept)
            waited(lambda panel=panel: not panel.status.job)
            ends = [
                ((int(length) - side) // 2, side) for length, side in zip(shape.split(","), (32, 256, 256), strict=True)
            ]
            region = ",".join(f"{start + 1}-{start + side}" for start, side in ends)
            typed = measure([installed("restore"), stack, "--calibration", kept, "--region", region]).seconds
            cancel = max(slowest_cancel(panel, button) for button in (panel.preview_button, panel.restore_button))
            final = f"{statistics.median(finals):.1f}", f"{finals[-1] / typed:.2f}"
            yield [shape, f"{max(firsts):.1f}", *final, f"{stall:.1f}", f"{cancel:.1f}"]
            viewer.close()


if __name__ == "__main__":
    print_table("A change of strength in napari", rows())
