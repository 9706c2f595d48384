"""Small files in the microscopes' formats, built to each format's layout. Arrays end in Y and X."""

import gzip
import io
import itertools
import struct
import zlib

import h5py
import numpy as np
import tifffile
from imagecodecs import jpegxr_encode, lz4h5_encode, zstd_encode

CZI_CODECS = {0: np.ndarray.tobytes, 4: jpegxr_encode, 5: zstd_encode, 6: lambda pixels: b"\1" + zstd_encode(pixels)}


def _segment(kind, data, least=0):
    allotted = -(-max(len(data), least) // 32) * 32
    return struct.pack("<16sqq", kind, allotted, len(data)) + data.ljust(allotted, b"\0")


def czi_blocks(array, axes, left=0, top=0, **fixed):
    """A block for each plane: its place along the axes, its corner, and its pixels."""
    places = np.ndindex(array.shape[: len(axes)])
    return [(dict(zip(axes, place, strict=True)) | fixed, left, top, array[place]) for place in places]


def czi(path, blocks, xml="", compression=0):
    """The directory comes before the pixels, as ZEN has it."""
    entries, shapes = [], [block[3].shape for block in blocks]
    for (place, left, top, pixels), (height, width, *samples) in zip(blocks, shapes, strict=True):
        zoom = place.get("zoom", 1)
        sizes = [("X", left, width * zoom, width), ("Y", top, height * zoom, height)]
        sizes += [(axis, index, 1, 1) for axis, index in place.items() if axis != "zoom"]
        kind = {"uint8": 0, "uint16": 1, "float32": 2}[pixels.dtype.name] + 3 * bool(samples)
        extents = b"".join(struct.pack("<4siifi", axis.encode(), a, b, 0, c) for axis, a, b, c in sizes)
        entries.append(
            lambda at, kind=kind, extents=extents: (
                struct.pack("<2siqii6xi", b"DV", kind, at, 0, compression, len(extents) // 20) + extents
            )
        )
    text = f"<ImageDocument><Metadata>{xml}</Metadata></ImageDocument>".encode()
    metadata = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(text), 0) + text)

    def directory(places):
        listed = b"".join(entry(at) for entry, at in zip(entries, places, strict=True))
        return _segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + listed)

    first, body, places = 544 + len(metadata) + len(directory([0] * len(entries))), b"", []
    for entry, (*_, pixels) in zip(entries, blocks, strict=True):
        places.append(first + len(body))
        stream = CZI_CODECS[compression](pixels)
        head = struct.pack("<iiq", 0, 0, len(stream)) + entry(places[-1])
        body += _segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + stream)
    header = struct.pack("<ii8x32siqqiq", 1, 0, b"1" * 32, 0, 544 + len(metadata), 544, 0, 0)
    path.write_bytes(_segment(b"ZISRAWFILE", header, 512) + metadata + directory(places) + body)
    return path


def czi_xml(*channels, dimensions="", voxel_m=(3e-7, 1e-7, 1e-7)):
    """A channel is its name and its elements. The objective that detects is the second."""
    listed = "".join(f'<Channel Name="{name}">{elements}</Channel>' for name, elements in channels)
    scales = (
        f'<Distance Id="{axis}"><Value>{size}</Value></Distance>' for axis, size in zip("ZYX", voxel_m, strict=True)
    )
    return f"""<Information><Image><Dimensions><Channels>{listed}</Channels>{dimensions}</Dimensions>
        <ObjectiveSettings><ObjectiveRef Id="b"/><RefractiveIndex>1.33</RefractiveIndex></ObjectiveSettings></Image>
        <Instrument><Objectives><Objective Id="a"><LensNA>1.4</LensNA></Objective>
        <Objective Id="b"><LensNA>1.1</LensNA><Immersion>Water</Immersion></Objective></Objectives></Instrument>
        </Information><Scaling><Items>{"".join(scales)}</Items></Scaling>"""


def elements(**texts):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in texts.items())


def _variant(name, value):
    """Nikon's tree of named values."""
    kind = {bool: 1, int: 4, float: 6, str: 8, dict: 11}[type(value)]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        items = b"".join(itertools.starmap(_variant, value.items()))
        return head + struct.pack("<IQ", len(value), len(head) + 12 + len(items)) + items + bytes(8 * len(value))
    if isinstance(value, str):
        return head + f"{value}\0".encode("utf-16-le")
    return head + struct.pack({1: "<?", 4: "<q", 6: "<d"}[kind], value)


def nd2_channel(name, emission=0.0, color=0x00FF00, modality=0x101, **more):
    probe = {"m_EmissionSpectrum": {"uiCount": 1, "pPoint": {"p": {"dWavelength": emission, "dTValue": 1.0}}}}
    return {"sDescription": name, "uiColor": color, "uiModalityMask": modality, "pFluorescentProbe": probe} | more


def nd2(path, array, axes, channels, text="", frames=None, packed=False, downwards=False, setting=None, **picture):
    """`axes` are the loops, which the array's channels follow. Rows are padded."""
    *lengths, count, height, width = array.shape
    experiment = {}
    for axis, length in reversed(list(zip(axes, lengths, strict=True))):
        kind, parameters = {
            "T": (1, {"dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}),
            "P": (2, {"Points": {f"i{at}": {"dPosName": f"well {at}"} for at in range(length)}}),
            "Z": (4, {"dZStep": 0.3, "iType": 7 if downwards else 3}),
        }[axis]
        inner = {"ppNextLevelEx": {"i0": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": parameters | {"uiCount": length}} | inner
    rows = np.pad(np.moveaxis(array, -3, -1).reshape(-1, height, width * count), ((0, 0), (0, 0), (0, 2 * count)))
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": rows[0, 0].nbytes, "uiComp": count}
    attributes |= {
        "uiBpcInMemory": 16,
        "uiBpcSignificant": 16,
        "uiSequenceCount": len(rows),
        "uiVirtualComponents": count,
    }
    attributes |= {"eCompression": 0 if packed else 2}
    planes = {"uiCount": count, "sPlaneNew": {f"a{at}": channel for at, channel in enumerate(channels)}}
    planes |= {"sSampleSetting": {"a0": setting}} if setting else {}
    picture = {"bCalibrated": True, "dCalibration": 0.1, "dObjectiveMag": 60.0, "dObjectiveNA": 1.4} | picture
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture | {"sPicturePlanes": planes}),
        "ImageTextInfoLV!": _variant("SLxImageTextInfo", {"TextInfoItem_5": text}),
    } | ({"ImageMetadataLV!": _variant("SLxExperiment", experiment)} if experiment else {})
    for number, frame in enumerate(rows[:frames]):
        chunks[f"ImageDataSeq|{number}!"] = bytes(8) + (zlib.compress(frame) if packed else frame.tobytes())

    def chunk(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name.encode() + data

    content, listed = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        listed += name.encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data)
    end = b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", listed + end))
    return path


def leica_image(array, axes, settings="", z_step=3e-7, colors=("Green", "Red", "Gray"), system="STELLARIS 8"):
    """`axes` names all the array's axes, as they are stored; L is the emission's wavelength, and M the tiles."""
    kinds = {"X": (1, 1e-7), "Y": (2, 2e-7), "Z": (3, z_step), "T": (4, 2), "L": (5, 1e-8), "M": (10, 0)}
    strides = dict(zip(axes, array.strides, strict=True))
    dimensions = "".join(
        f'<DimensionDescription DimID="{kinds[axis][0]}" NumberOfElements="{length}" BytesInc="{strides[axis]}" '
        f'Origin="5e-7" Length="{kinds[axis][1] * (length - 1)}" Unit="{"s" if axis == "T" else "m"}"/>'
        for axis, length in zip(axes, array.shape, strict=True)
        if axis != "C"
    )
    channels = "".join(
        f'<ChannelDescription DataType="0" Resolution="{8 * array.itemsize}" LUTName="{colors[at]}" '
        f'BytesInc="{at * strides.get("C", 0)}"/>'
        for at in range(array.shape[axes.index("C")] if "C" in axes else 1)
    )
    return (
        f"<Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
        f'</ImageDescription><Attachment Name="HardwareSetting" SystemTypeName="{system}">{settings}</Attachment>'
        "</Image></Data>"
    )


def leica_scan(detectors=(1,), lasers=(488,), pinhole=1.0, enabled=True):
    """Detectors 1 and 2 have the bands of two dyes; 100 sees transmitted light."""
    active = "".join(f'<Detector Name="PMT {number}" Channel="{number}" IsActive="1"/>' for number in detectors)
    lines = "".join(
        f'<LaserLineSetting LaserLine="{line}" IntensityDev="{2 * (line in lasers)}"/>' for line in (488, 514, 561)
    )
    return f"""<ATLConfocalSettingDefinition NumericalAperture="1.4" Immersion="OIL" PinholeAiry="{pinhole}"
        IsEnabledForScanning="{enabled:d}">
        <Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="540" DyeName="Leica/FITC"/>
        <MultiBand Channel="2" LeftWorld="580" RightWorld="750"/></Spectro>
        <AotfList>{lines}</AotfList><DetectorList>{active}</DetectorList></ATLConfocalSettingDefinition>"""


def lif(path, *images):
    """Each image is its name, its array, and the other arguments of `leica_image`."""
    listed, blocks = "", b""
    for number, (name, array, *others) in enumerate(images):
        memory = f'<Memory Size="{array.nbytes}" MemoryBlockID="M{number}"/>'
        listed += f'<Element Name="{name}">{leica_image(array, *others)}{memory}</Element>'
        label = f"M{number}"
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, array.nbytes, 0x2A, len(label)) + label.encode("utf-16-le")
        blocks += array.tobytes()
    project = f'<Element Name="p"><Children>{listed}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
    text = xml.encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, len(text) + 5, 0x2A, len(text) // 2) + text + blocks)
    return path


def deltavision(path, array, axes="CTZ", waves=(525,), stage=None, lens=10612, z_um=0.3, integers=8):
    """`stage` gives X, Y and Z for each plane. The usual lens is Olympus's 60×/1.42."""
    order, lengths = array.dtype.str[0], dict(zip(axes, array.shape, strict=False))
    planes = array.size // array.shape[-1] // array.shape[-2]
    records = np.zeros((0 if stage is None else planes, integers + 32), order + "f4")
    records[:, integers + 2 : integers + 5] = 0 if stage is None else stage
    records[:, integers + 10] = 475
    header = bytearray(1024)
    for at, form, *values in [
        (0, "4i", *array.shape[:-3:-1], planes, 6),
        (40, "3f", 0.1, 0.1, z_um),
        (92, "ih", records.nbytes, -16224),
        (128, "2h", integers, 32),
        (162, "h", lens),
        (180, "2h", lengths["T"], ("CTZ", "TZC", "TCZ").index(axes)),
        (196, f"{1 + len(waves)}h", len(waves), *waves),
    ]:
        struct.pack_into(order + form, header, at, *values)
    path.write_bytes(header + records.tobytes() + array.tobytes())
    return path


def _settings(sections):
    lines = (
        f"[{title}]\r\n" + "".join(f"{k}={v}\r\n" for k, v in values.items()) for title, values in sections.items()
    )
    return ("\ufeff" + "".join(lines)).encode("utf-16-le")


def _olympus_files(array, scanned):
    """Of an array of channels, depths and times, whose last channel is transmitted light."""
    channels, depths, times, *_ = array.shape
    axis = {"StartPosition": 0, "EndPosition": -400 * (depths - 1), "PixUnit": "nm"}
    main = {
        "Acquisition Parameters Common": {"Acquisition Device": "FV1000"},
        "Axis 3 Parameters Common": axis | {"AxisCode": "Z", "MaxSize": depths},
        "Axis 4 Parameters Common": axis | {"AxisCode": "T", "MaxSize": times, "EndPosition": 3000, "PixUnit": "ms"},
        "Axis Parameter Common": {"AxisOrder": scanned + "CZT"},
        "Channel 1 Parameters": {"CH Name": "CH1", "BF Name": "BA505-525", "ExcitationWavelength": 488},
        f"Channel {channels} Parameters": {"CH Name": "TD1", "LightType": "Transmitted Light"},
        "Reference Image Parameter": {
            "HeightConvertValue": 0.2,
            "HeightUnit": "um",
            "WidthConvertValue": 100,
            "WidthUnit": "nm",
        },
    }
    lens = {
        "ObjectiveLens NAValue": 1.35,
        "ObjectiveLens Name": '"UPLSAPO   60X O  NA:1.35"',
        "Magnification": 60,
        "PinholeDiameter": 105000,
    }
    files = {}
    for place in np.ndindex(array.shape[:3]):
        name = "s_C{:03}Z{:03}T{:03}".format(*np.add(place, 1))
        tifffile.imwrite(plane := io.BytesIO(), array[place])
        files |= {f"{name}.tif": plane.getvalue(), f"{name}.pty": _settings({"Acquisition Parameters Common": lens})}
    return _settings(main), files


def oif(path, array, scanned="XY"):
    main, files = _olympus_files(array, scanned)
    path.write_bytes(main)
    (folder := path.with_name(path.name + ".files")).mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return path


def oib(path, array, scanned="XY"):
    """A compound file of 4 kB sectors: one for their table, then the streams, then the directory."""
    main, files = _olympus_files(array, scanned)
    files = {"a.oif": main} | {f"Storage1/{name}": content for name, content in files.items()}
    index = {f"Stream{at}": name for at, name in enumerate(files)} | {"MainFileName": "Stream0"}
    streams = {f"Stream{at}": content for at, content in enumerate(files.values())}
    streams["OibInfo.txt"] = _settings({"OibSaveInfo": index})
    end, none = 0xFFFFFFFE, 0xFFFFFFFF
    table, body = [0xFFFFFFFD], []

    def stored(content):
        first, count = len(table), -(-len(content) // 4096)
        table.extend([*range(first + 1, first + count), end])
        body.append(content.ljust(4096 * count, b"\0"))
        return first

    def entry(name, kind, sibling, child, first, size):
        return struct.pack(
            "<64sHBBIII36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, none, sibling, child, first, size
        )

    entries = entry("Root Entry", 5, none, 1, end, 0)
    for at, (name, content) in enumerate(streams.items(), start=1):
        entries += entry(name, 2, at + 1 if at < len(streams) else none, none, stored(content), len(content))
    header = struct.pack("<16xHHHHH6x9I", 62, 4, 0xFFFE, 12, 6, 1, 1, stored(entries), 0, 0, end, 0, end, 0) + bytes(4)
    sectors = struct.pack("<1024I", *table, *[none] * (1024 - len(table)))
    path.write_bytes((b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + header).ljust(4096, b"\xff") + sectors + b"".join(body))
    return path


def imaris(path, array, lz4=False, **channel):
    """Of times, channels and depths, in chunks that reach past the image."""

    def describe(group, **texts):
        for key, text in texts.items():
            file.require_group(group).attrs[key] = np.frombuffer(str(text).encode(), "S1")

    depth, height, width = array.shape[2:]
    with h5py.File(path, "w") as file:
        for time, number in np.ndindex(array.shape[:2]):
            group = f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {number}"
            padded = np.pad(array[time, number], [(0, 4 - size % 4) for size in array.shape[2:]], constant_values=9)
            layout = {"shape": padded.shape, "dtype": padded.dtype, "chunks": (4, 4, 4), "shuffle": True}
            if lz4:
                data = file.create_dataset(f"{group}/Data", **layout, compression=32004, allow_unknown_filter=True)
                for box in data.iter_chunks():
                    shuffled = padded[box].ravel().view(np.uint8).reshape(64, -1).T.tobytes()
                    data.id.write_direct_chunk([part.start for part in box], lz4h5_encode(shuffled))
            else:
                file.create_dataset(f"{group}/Data", data=padded, **layout, compression="gzip")
            describe(group, ImageSizeZ=depth, ImageSizeY=height, ImageSizeX=width)
            describe(f"DataSetInfo/Channel {number}", **channel)
            describe("DataSetInfo/TimeInfo", **{f"TimePoint{time + 1}": f"2020-01-01 10:{time:02}:00.000"})
        extents = {"ExtMax0": 100 * width + 50, "ExtMin0": 50, "ExtMax1": 200 * height, "ExtMax2": 300 * depth}
        describe("DataSetInfo/Image", Unit="nm", NumericalAperture=1.2, **extents)
    return path


def ics(path, array, order, *lines, version=2, packed=False):
    """`order` names the axes, fastest first."""
    steps = {"x": "0.1 micrometers", "y": "0.2 micrometers", "z": "300 nm", "t": "2 s"}
    scales, units = zip(*(steps.get(axis, "1 undefined").split() for axis in order.split()), strict=True)
    lines = [
        f"ics_version {version}.0",
        f"layout order bits {order}",
        f"layout sizes {8 * array.itemsize} {' '.join(map(str, array.shape[::-1]))}",
        f"representation format {'real' if array.dtype.kind == 'f' else 'integer'}",
        f"representation byte_order {'2 1' if array.dtype.str[0] == '>' else '1 2'}",
        f"representation compression {'gzip' if packed else 'uncompressed'}",
        f"parameter scale 1 {' '.join(scales)}",
        f"parameter units relative {' '.join(units)}",
        *lines,
    ]
    header = "\t\n" + "".join(line.replace(" ", "\t") + "\n" for line in lines)
    data = gzip.compress(array.tobytes()) if packed else array.tobytes()
    path.write_bytes(header.encode() + (b"end\t\n" + data if version == 2 else b""))
    if version == 1:
        path.with_suffix(".ids").write_bytes(data)
    return path
