"""How much a CZI block's stream can decode to. Zeiss's library pads one that is too short with zeros."""

import struct

from restore.stacks import limits

# The headers lie within this much of a stream's start.
HEAD_BYTES = 512
# The format's numbers for compression.
_NONE, _LZW, _JPEG_XR, _ZSTANDARD = 0, 2, 4, (5, 6)
_BEST_RATIOS = {_NONE: 1, _LZW: limits.LZW_RATIO, **dict.fromkeys(_ZSTANDARD, limits.ZSTANDARD_RATIO)}
# The library pads because a compressed block may be a little smaller than its entry says, so this much is let through.
_SLACK = 2


def most_bytes(compression: int, head: bytes, length: int, pixel_bytes: int) -> int:
    """Bound the size by the stream's own header, and by the best that its codec could do with this `length`."""
    most = length * _BEST_RATIOS.get(compression, limits.IMAGE_CODEC_RATIO)
    if compression in _ZSTANDARD and (size := _zstandard_bytes(head)):
        return min(most, _SLACK * size)
    if compression == _JPEG_XR and (pixels := _jpeg_xr_pixels(head)):
        return min(most, _SLACK * pixels * pixel_bytes)
    return most


def _zstandard_bytes(head: bytes) -> int:
    """Give the size that the frame states, or 0."""
    frame = head.partition(b"\x28\xb5\x2f\xfd")[2]
    if not frame:
        return 0
    is_one_segment = frame[0] >> 5 & 1
    start = 2 - is_one_segment + (0, 1, 2, 4)[frame[0] & 3]  # past the window's size and the dictionary's number
    width = (is_one_segment, 2, 4, 8)[frame[0] >> 6]
    return int.from_bytes(frame[start : start + width], "little") + 256 * (width == 2)


def _jpeg_xr_pixels(head: bytes) -> int:
    """Give the number that the image's header states, or 0."""
    header = head.partition(b"WMPHOTO\0")[2]
    if len(header) < 12:
        return 0
    last_column, last_row = struct.unpack_from(">2H" if header[2] >> 7 else ">2I", header, 4)
    return int((last_column + 1) * (last_row + 1))
