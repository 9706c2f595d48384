import json

from tests.cli.running import refusal, succeed
from tests.restore.stacks.samples import ramp, save, save_imagej


def hyperstack(tmp_path, names=("DAPI", "GFP")):
    labels = [*names] * 3
    return save_imagej(tmp_path / "a.tif", ramp(3, 2, 5, 6), "ZCYX", (10, 10), unit="nm", spacing=250, Labels=labels)


def test_each_figure_stands_with_its_source(tmp_path):
    lines = [" ".join(line.split()) for line in succeed("mmrestore", "info", hyperstack(tmp_path)).stdout.splitlines()]
    assert {"shape 2 × 3 × 5 × 6", "voxel Z 0.25 µm (ImageJ description)", "channel 2 GFP (ImageJ labels)"} < set(lines)


def test_json(tmp_path):
    outcome = succeed("mmrestore", "info", hyperstack(tmp_path), "--json", "--voxel-size", "1,2,3")
    record = json.loads(outcome.stdout)
    assert (record["axes"], record["shape"], record["dtype"]) == ("CZYX", [2, 3, 5, 6], "uint16")
    assert (record["voxel_um"], record["sources"]["z_um"]) == ([1, 2, 3], "--voxel-size")
    assert [channel["name"] for channel in record["channels"]] == ["DAPI", "GFP"]


def test_what_is_assumed_or_unknown_is_shown(tmp_path):
    shown = succeed("mmrestore", "info", save(tmp_path / "a.tif", ramp(3, 5, 6))).stdout
    assert "taken for Z" in shown
    assert shown.count("unknown") == 3


def test_names_stay_text(tmp_path):
    shown = succeed("mmrestore", "info", hyperstack(tmp_path, ("[red]α <488>", "\x1b[2J"))).stdout
    assert "[red]α <488>" in shown
    assert "\x1b" not in shown


def test_the_date_of_the_recording(tmp_path):
    path = save(tmp_path / "a.tif", ramp(5, 6), ome=True, metadata={"AcquisitionDate": "2025-03-07T09:30:00"})
    assert "2025-03-07 09:30  (OME-XML)" in succeed("mmrestore", "info", path).stdout
    assert json.loads(succeed("mmrestore", "info", path, "--json").stdout)["acquired"] == "2025-03-07T09:30:00"


def test_a_missing_file(tmp_path):
    assert "does not exist" in refusal("mmrestore", "info", tmp_path / "absent.tif")
