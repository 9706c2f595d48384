from pathlib import Path
from urllib.parse import quote_plus

import pytest

from cli.fiji import dialog, installing
from restore.errors import InputError
from tests.cli.running import refusal, succeed
from tests.cli.stacks import photograph, spot, write
from tests.restore.stacks.vendors.writers import czi, czi_blocks, czi_xml

FIELDS = {"psf_from": "the optics", "bead_channel": "2", "microscope": "as recorded", "strength": "1.000000"}
VOXELS = photograph(500 * spot())


@pytest.mark.parametrize(
    ("voxels", "voxel_um", "wanted"),
    [
        (VOXELS, (0.3, 0.1, 0.1), ["a.czi"]),
        # ImageJ shows a step of 1 where it has read none.
        (VOXELS, (1, 0.1, 0.1), ["a.czi"]),
        (VOXELS, (0.5, 0.1, 0.1), ["a.czi", "--voxel-size", "0.5,0.1,0.1"]),
        (VOXELS[::-1], (0.3, 0.1, 0.1), ["image.tif"]),
        (VOXELS[:, 1:], (0.3, 0.1, 0.1), ["image.tif"]),
    ],
)
def test_the_microscopes_file_serves_only_while_the_image_has_its_voxels(folder, voxels, voxel_um, wanted):
    czi(folder / "a.czi", czi_blocks(VOXELS, "Z"), czi_xml(("GFP", "")))
    words = dialog.arguments(FIELDS | {"origin": "a.czi"}, write(folder / "image.tif", voxels, voxel_um=voxel_um))
    assert [Path(word).name for word in words] == wanted


def test_the_fields_become_options(folder):
    fields = {"microscope": "confocal", "na": "1,4", "emission": "460 nm, 520", "box": "-3 4 10 90", "strength": "2"}
    assert " ".join(dialog.arguments(FIELDS | fields, write(folder / "a.tif"))[1:]) == (
        "--modality confocal --na 1.4 --wavelength 460 --wavelength 520 --strength 2 --region 1-,5-24,1-7"
    )


def test_a_file_that_would_not_be_used_is_refused(folder):
    with pytest.raises(InputError, match="change “PSF from”"):
        dialog.arguments(FIELDS | {"file": "psf.json"}, write(folder / "a.tif"))


def test_fiji_is_found_if_there_is_one_and_gets_one_file_in_plain_ascii(folder, monkeypatch):
    monkeypatch.setattr(installing, "_PLACES", [folder])
    monkeypatch.setattr("sys.executable", python := 'C:\\Zoë\'s "tools"\\python.exe')
    assert "none was found" in refusal("mmrestore", "install-fiji")
    (plugins := folder / "Fiji.app" / "plugins").mkdir(parents=True)
    for given in ((), ("Fiji.app",), (plugins,)):
        succeed("mmrestore", "install-fiji", *given)
        (macro,) = plugins.iterdir()
        assert f'"{quote_plus(python)}"' in macro.read_text(encoding="ascii")
    (folder / "ImageJ" / "plugins").mkdir(parents=True)
    assert "several" in refusal("mmrestore", "install-fiji")
    assert "no folder named plugins" in refusal("mmrestore", "install-fiji", folder)
