"""The manual's reference says what the code says, and its examples work."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import psf
import restore
from docs import reference
from tests.cli.stacks import photograph, spot, write
from tests.restore.stacks.vendors.writers import czi, czi_blocks, czi_xml, elements


def test_the_pages_are_up_to_date():
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, f"run {reference.COMMAND}"


@pytest.mark.parametrize(("package", "name"), [(each, name) for each in (restore, psf) for name in each.__all__])
def test_every_parameter_is_documented(package, name):
    exported = getattr(package, name)
    for each in [getattr(exported, method) for method in reference.METHODS.get(name, ())] or [exported]:
        if not name.endswith("Error"):
            assert set(inspect.signature(each).parameters) - {"self"} <= set(re.findall(r"`(\w+)", each.__doc__))


@pytest.mark.slow
def test_the_examples_sharpen_and_write_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shape = (14, 40, 40)
    cells = photograph(500 * spot(shape))
    beads = photograph(sum(3000 * spot(shape, (7, y, x), 1.2) for y in (11, 29) for x in (11, 29)), seed=1)
    Path("sample_data").mkdir()
    for name in ("sample_data/stack.tif", "control.tif", "treated.tif"):
        write(name, np.stack([cells, beads], axis=1), "ZCYX")
    confocal = elements(EmissionWavelength=520, PinholeSizeAiry=1)
    czi(Path("embryo.czi"), czi_blocks(cells[7], ""), czi_xml(("GFP", confocal)))
    page = Path(reference.__file__).with_name("python.md").read_text(encoding="utf-8")
    for code in re.findall(r"```python\n(.*?)```", page.partition(reference.MARK)[0], re.DOTALL):
        exec(code, {})
    for name in ("restored.ome.tif", "treated.ome.tif", "embryo_1.ome.tif"):
        assert restore.StackReader(name).read().max() > cells.max() - 100
