"""How much a header may claim. Each limit is far above real use, and is checked before memory is spent on it."""

from dataclasses import dataclass

from restore.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    of_what: str

    def check(self, claimed: int, name: str) -> None:
        if claimed > self.most:
            raise InputError(
                f"{name} claims {claimed:,} {self.of_what}, above the limit of {self.most:,}; "
                "if it is not damaged, save it in smaller parts"
            )


def check_held(needed_bytes: float, held_bytes: int, name: str) -> None:
    """Refuse pixels that would take more room than they have, however well they were compressed."""
    if needed_bytes > held_bytes:
        raise InputError(f"{name} is damaged: it claims more pixels than the file can hold; copy it again")


# No stream of these codecs can expand more than this.
DEFLATE_RATIO, LZW_RATIO, PACKBITS_RATIO, ZSTANDARD_RATIO = 1032, 4096, 64, 2**15
IMAGE_CODEC_RATIO = 2**20  # image codecs have no such bound, so this is a round figure far above real use

SIDE = Limit(100_000, "pixels along a side")
PLANES = Limit(500_000, "planes")
CHANNELS = Limit(1_024, "channels")
METADATA_BYTES = Limit(64 * 2**20, "bytes of metadata")
# Lines of settings and JSON take twenty times their size once parsed.
SETTINGS_BYTES = Limit(4 * 2**20, "bytes of settings")
METADATA_ITEMS = Limit(1_000_000, "items of metadata")
PAGE_KINDS = Limit(1_000, "kinds of page")
BLOCK_BYTES = Limit(2**30, "bytes in one compressed block")
# All kernels of one stack together, whether read or computed: 512 MiB of float32.
KERNEL_VOXELS = Limit(2**27, "voxels of PSF")
