import json

import pytest

from restore.stacks import dates, open_stack
from tests.restore.stacks.samples import ramp, save


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2020-03-02T06:48:39.1784942Z", "2020-03-02T06:48:39+00:00"),
        ("2019-05-14 10:00:00.123 -0700", "2019-05-14T10:00:00-07:00"),
        ("20130717 17:16:09.149", "2013-07-17T17:16:09"),
        ("2025-03-07", "2025-03-07"),
        *((text, None) for text in ("3/7/2025", "0001-01-01T00:00:00", "1970-01-01", "2025-13-01", "", None)),
    ],
)
def test_only_a_date_that_is_clear_and_was_set_is_read(text, expected):
    assert dates.date_in(text) == expected


def test_counts_of_days():
    assert dates.julian_date(2451545.0) == "2000-01-01T12:00:00+00:00"
    assert dates.date_after(dates.OLE_EPOCH, 36526.25) == "2000-01-01T06:00:00"
    assert [dates.julian_date(day) for day in (None, 0, -1, 1e30, "x")] == [None] * 5


def test_the_time_of_saving_is_not_the_recordings(tmp_path):
    assert open_stack(save(tmp_path / "a.tif", ramp(3, 5, 6), datetime=True)).info.acquired is None


def test_micro_manager_and_scanimage(tmp_path):
    record = {"PixelSizeUm": 0.1, "Time": "2019-05-14 10:00:00 -0700", "TINosePiece-Label": "60x Oil"}
    tag = (51123, "s", 0, json.dumps(record), True)
    info = open_stack(save(tmp_path / "a.tif", ramp(5, 6), extratags=[tag])).info
    assert (info.acquired, info.objective) == ("2019-05-14T10:00:00-07:00", "60x Oil")
    header = {"software": "SI.hChannels.channelSave = 1", "description": "epoch = [2017  3  2 10 20  5.13]"}
    assert (
        open_stack(save(tmp_path / "b.tif", ramp(5, 6), metadata=None, **header)).info.acquired == "2017-03-02T10:20:05"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "day", "lens"),
    [
        ("beads/leica_export", "2022-12-30", "HC PL APO 100x/1.40 OIL"),
        ("vendor/confocal_lambda_zstack.lif", "2021-01-29", "HC PL APO CS2 63x/1.30 GLYC"),
        ("vendor/filaments_AU12_a.nd2", "2017-09-12", "Plan Apo TIRF 60x Oil DIC H N2"),
        ("vendor/confocal_2scenes.czi", "2020-09-06", "Plan-Apochromat 40x/1.4 Oil DIC M27"),
        ("vendor/confocal_2d.oib", "2012-07-26", "UPLFLN 40X NA:0.75"),
        ("formats/metamorph_plane.tif", "2010-03-05", "20x Plan Fluor ELWD"),
        ("formats/scanimage_int16.tif", "2013-07-17", None),
        ("formats/ome_tzyx.ome.tif", "2014-03-24", None),
        ("vendor/brain_repacked.ims", None, None),
    ],
)
def test_real_files(real_data, name, day, lens):
    info = open_stack(real_data / name, quiet=True).info
    assert (info.acquired and info.acquired[:10], info.objective) == (day, lens)
