"""One HTML page that needs no other file. Everything given to it is text, never markup."""

import base64
import hashlib
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restore.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Told apart with any kind of colour blindness (Okabe and Ito's palette).
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#e69f00", "#009e73", "#777777"

# The slider's handler is the only code that the page's policy lets run.
_ON_SLIDE = "this.parentNode.style.setProperty('--at',this.value+'%')"
_ON_SLIDE_HASH = base64.b64encode(hashlib.sha256(_ON_SLIDE.encode()).digest()).decode()
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'unsafe-hashes' 'sha256-{_ON_SLIDE_HASH}'"
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2127; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d8dde3; }
h3 { font-size: 1.05rem; margin: 1.8rem 0 0.4rem; }
.subtitle, figcaption { color: #555e68; margin-top: 0.2rem; }
figcaption { font-size: 0.9rem; }
figure { margin: 1rem 0; break-inside: avoid; }
img { max-width: 100%; height: auto; }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: 0.6rem 0.9rem; }
blockquote { background: #f3f5f7; margin: 1rem 0; padding: 0.8rem 1rem; user-select: all; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 0.25rem 1.4rem 0.25rem 0; border-bottom: 1px solid #e8ebef; }
th { overflow-wrap: normal; }
.short { white-space: nowrap; }
summary { cursor: pointer; }
.slider { position: relative; width: fit-content; --at: 50%; }
.slider img { display: block; }
.slider img + img { position: absolute; inset: 0; clip-path: inset(0 0 0 var(--at)); }
.slider::after { content: "◂ ▸"; position: absolute; top: 50%; left: var(--at); transform: translate(-50%, -50%);
                 padding: 0 0.5rem; border-radius: 1rem; background: #e69f00;
                 white-space: nowrap; pointer-events: none; }
.slider::before { content: ""; position: absolute; z-index: 1; top: 0; bottom: 0; left: calc(var(--at) - 1px);
                  border-left: 2px solid #e69f00; pointer-events: none; }
.slider:focus-within::after { outline: 2px solid #0072b2; }
.slider input { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0; opacity: 0; cursor: ew-resize; }
"""
_PAGE_INCHES = 10.0
_PLOT_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "image.cmap": "gray",
    # A name with dollar signs in it is no formula.
    "text.parse_math": False,
}


class HtmlPage:
    """Parts appear in the order in which they are added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [f"<h1>{_text(title)}</h1>", f'<p class="subtitle">{_text(subtitle)}</p>']

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{_text(text)}</h{level}>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning"><strong>Warning:</strong> {_text(text)}</p>')

    def quote(self, text: str) -> None:
        """Text to paste elsewhere: one click selects it."""
        self._parts.append(f"<blockquote>{_text(text)}</blockquote>")

    def facts(self, pairs: Iterable[tuple[str, object]]) -> None:
        rows = "".join(f'<tr><th scope="row">{_text(name)}</th><td>{_text(value)}</td></tr>' for name, value in pairs)
        self._parts.append(f'<div class="scroll"><table>{rows}</table></div>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], folded_under: str = "") -> None:
        head = "".join(f'<th scope="col">{_text(name)}</th>' for name in header)
        body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
        table = f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>'
        self._parts.append(
            f"<details><summary>{_text(folded_under)}</summary>{table}</details>" if folded_under else table
        )

    @contextmanager
    def figure(self, caption: str, height_inches: float, width_inches: float = _PAGE_INCHES) -> Iterator["Figure"]:
        """Yield a matplotlib figure to draw on, and embed it. Ten inches fill the page."""
        with _drawing(picture := io.BytesIO(), height_inches, width_inches) as figure:
            yield figure
        self._add_figure(_image(picture, caption, width_inches), caption)

    def slider(self, caption: str, draw: Callable[["Figure", int], None], height_inches: float) -> None:
        """Lay two pictures over each other, with a divider to drag. `draw` gets 0 for the left and 1 for the right."""
        images = []
        for side in range(2):
            with _drawing(picture := io.BytesIO(), height_inches, _PAGE_INCHES) as figure:
                draw(figure, side)
            images.append(_image(picture, caption, _PAGE_INCHES))
        handle = f'<input type="range" step="0.5" aria-label="Move the divider" oninput="{_ON_SLIDE}">'
        self._add_figure(f'<div class="slider">{"".join(images)}{handle}</div>', caption)

    def _add_figure(self, markup: str, caption: str) -> None:
        self._parts.append(f"<figure>{markup}<figcaption>{_text(caption)}</figcaption></figure>")

    def html(self) -> str:
        return (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{_text(self._title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
            + "\n".join(self._parts)
            + "\n</body>\n</html>\n"
        )

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8")


@contextmanager
def _drawing(picture: io.BytesIO, height_inches: float, width_inches: float) -> Iterator["Figure"]:
    from matplotlib import rc_context, rcParamsDefault
    from matplotlib.figure import Figure

    # The user's own matplotlibrc may ask for LaTeX or a dark background.
    defaults: dict[Any, Any] = {key: value for key, value in rcParamsDefault.items() if key != "backend"}
    with rc_context(defaults | _PLOT_STYLE):
        figure = Figure(figsize=(width_inches, height_inches), layout="constrained")
        yield figure
        figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})


def _image(picture: io.BytesIO, caption: str, width_inches: float) -> str:
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img src="{source}" alt="{_text(caption.split(". ")[0])}" width="{round(100 * width_inches)}">'


def _cell(value: object) -> str:
    return f'<td class="short">{_text(value)}</td>' if len(str(value)) < 24 else f"<td>{_text(value)}</td>"


def _text(value: object) -> str:
    return escape(printable(value))
