"""Opens a report in a real headless browser and tells what a reader would see."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

# A report lets no other script run, so a page of ours frames it and looks inside.
OBSERVER = """<!DOCTYPE html><meta charset="utf-8">
<iframe src="report.html" width="1100" height="800"></iframe><pre></pre>
<script>
onload = () => {
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    text: page.body.innerText,
    headings: all("h2").map((node) => node.innerText),
    warnings: all(".warning").map((node) => node.innerText),
    image_sizes: all("img").map((image) => [image.naturalWidth, image.naturalHeight]),
    tags: [...new Set(all("body *").map((node) => node.localName))],
    outside: all("[src], [href]").map((node) => node.src || node.href).filter((url) => !url.startsWith("data:")),
    dividers: all("input[type=range]").map((slider) => {
      slider.value = 20;
      slider.dispatchEvent(new Event("input"));
      return frames[0].getComputedStyle(slider.previousElementSibling).clipPath.match(/[\\d.]+%/)[0];
    }),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
};
</script>"""


@dataclass(frozen=True)
class Seen:
    title: str
    text: str
    headings: list
    warnings: list
    image_sizes: list
    tags: list
    outside: list
    # Where each slider puts its divider when it is moved to a fifth.
    dividers: list
    overflows: bool


def view(report):
    """Skips the test where there is no browser; fails it if the page is not whole and self-contained."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        shutil.copy(report, Path(folder, "report.html"))
        observer = Path(folder, "observer.html")
        observer.write_text(OBSERVER, encoding="utf-8")
        document = _browse(folder, "--allow-file-access-from-files", "--dump-dom", observer.as_uri())
    seen = Seen(**json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", document, re.DOTALL)[1])))
    assert all(width and height for width, height in seen.image_sizes), "a picture does not decode"
    assert not seen.outside, "the page refers to other files"
    assert "script" not in seen.tags
    assert not seen.overflows, "the page is wider than the window"
    return seen


def screenshot(report, picture, height=3000):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        _browse(folder, f"--screenshot={picture}", f"--window-size=1100,{height}", Path(report).resolve().as_uri())


def _browse(folder, *arguments):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("neither Chromium nor Chrome is installed")
    # The browser's own sandbox does not start as root, as in most containers; it opens only our page, offline.
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"]
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [browser, *options, *offline, f"--user-data-dir={folder}/profile", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True).stdout
