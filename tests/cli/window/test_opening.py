import numpy as np
import pytest
import tifffile

from restore.stacks import StackInfo, create_stack, open_stack
from restore.stacks.stack import LazyVolume
from tests.cli.stacks import photograph, spot, write
from tests.cli.window.marks import IN_NAPARI
from tests.restore.stacks.vendors.writers import czi, czi_blocks, czi_xml, elements

pytestmark = IN_NAPARI


def test_a_series_opens_lazily_with_its_scale_names_and_colours(user, folder, monkeypatch):
    names, colours = ("<b>DAPI</b> & co", "GFP"), ((0, 0, 255), (255, 128, 0))
    facts = {"voxel_um": (0.3, 0.1, 0.1), "frame_interval_s": 5.0, "channel_names": names, "channel_colors": colours}
    with create_stack("a.ome.tif", StackInfo(shape=(30, 24, 20), times=9, channels=2, **facts)) as writer:
        for time, channel in np.ndindex(9, 2):
            writer.write(photograph(500 * spot((30, 24, 20)), seed=2 * time + channel), channel, time)
    reads, read = [], LazyVolume.__getitem__
    monkeypatch.setattr(LazyVolume, "__getitem__", lambda *each: reads.append(read(*each)) or reads[-1])
    layers = user.open("a.ome.tif")
    assert sum(each.size for each in reads) < 0.1 * open_stack("a.ome.tif").info.voxels
    assert [layer.name for layer in layers] == [f"{name} · a" for name in names]
    for channel, layer in enumerate(layers):
        assert (tuple(layer.scale), list(map(str, layer.units))[:2]) == ((5, 0.3, 0.1, 0.1), ["second", "micrometer"])
        assert 255 * layer.colormap.colors[-1, :3] == pytest.approx(colours[channel], abs=0.1)
        assert np.array_equal(layer.data[7], tifffile.imread("a.ome.tif")[7, :, channel])
        assert 80 < layer.contrast_limits[0] < 100 < 300 < layer.contrast_limits[1] < 700
    assert user.panel.chooser.summary.text() == "30 planes of 20 × 24 pixels, 2 channels, 9 time points"


def test_the_panel_shows_what_was_read_and_marks_what_is_assumed(user, folder):
    confocal = elements(EmissionWavelength=520, PinholeSizeAiry=1.5)
    czi(folder / "a.czi", czi_blocks(photograph(500 * spot()), "Z"), czi_xml(("GFP", confocal)))
    user.open("a.czi")
    fields = user.fields
    assert fields["Emission (nm)"] == ("520", "from the file")
    assert fields["Pinhole (AU)"] == ("1.5", "from the file")
    assert fields["NA"][1] == "from the file"
    assert fields["Laser (nm)"] == ("489", "assumed")
    assert "needed" not in {mark for _, mark in fields.values()}


def test_it_asks_only_for_what_is_missing(user, folder):
    user.open(write(folder / "a.tif", voxel_um=None))
    needed = ["Z step (µm)", "Pixel size (µm)", "NA", "Emission (nm)"]
    assert [title for title, (_, mark) in user.fields.items() if mark == "needed"] == needed
    user.click("Restore")
    assert all(f"“{title}”" in user.log for title in needed)
    for title, text in zip(needed, ("0,3", "100nm", "1,2", "520"), strict=True):
        user.type(title, text)
    assert user.fields["Immersion"] == ("water (1.333)", "assumed")
    assert "Pinhole (AU)" not in user.fields
    user.type("Microscope", "confocal")
    assert user.fields["Pinhole (AU)"] == ("1", "assumed")
    assert "--modality confocal --na 1.2 --wavelength 1=520 --voxel-size 0.3um,100nm,100nm" in user.panel.command.text()
    user.open(write(folder / "b.tif"))
    assert user.fields["NA"] == ("", "needed")
    assert user.fields["Z step (µm)"] == ("0.3", "from the file")


def test_a_damaged_file_gets_our_line(user, folder):
    from napari.utils.notifications import notification_manager

    (folder / "a.czi").write_bytes(b"ZISRAWFILE")
    assert user.open("a.czi") == []
    assert "a.czi" in notification_manager.records[-1].message


def test_the_manifest_is_valid_and_names_every_ending(screen):
    from npe2 import PluginManifest

    from restore.stacks.folders import TIFF_SUFFIXES
    from restore.stacks.vendors import SUFFIXES

    manifest = PluginManifest.from_distribution("mmrestore")
    manifest.validate_imports()
    wanted = {f"*{ending}" for ending in (*TIFF_SUFFIXES, *SUFFIXES, ".zarr")}
    assert set(manifest.contributions.readers[0].filename_patterns) == wanted
