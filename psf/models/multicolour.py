"""The PSFs of a microscope's colours, with the shifts between them, and which of them suits a stack's channel."""

from dataclasses import dataclass
from typing import Any, Self

from psf.model import Psf
from psf.sampling import VoxelSize
from restore.arrays import Array, Shape
from restore.errors import InputError
from restore.geometry.chromatic import ChromaticShift
from restore.stacks import StackInfo
from restore.stacks.stack import folded
from restore.text import printable

# In µm. Dyes of one colour differ by less in their emission, and those of neighbouring colours by twice as much.
_SAME_COLOUR_UM = 0.03


@dataclass(frozen=True, eq=False)
class Colour:
    psf: Psf
    # The beads' channel, from 1, with its name and its emission as far as they were known.
    number: int = 1
    name: str = ""
    wavelength_um: float | None = None
    # None for the reference, and for a colour that shares no beads with it.
    shift: ChromaticShift | None = None
    is_unaligned: bool = False

    def __str__(self) -> str:
        emission = f"{1000 * self.wavelength_um:g} nm" if self.wavelength_um else ""
        facts = ", ".join(filter(None, (printable(self.name), emission)))
        return f"{self.number} ({facts})" if facts else str(self.number)


@dataclass(frozen=True, eq=False)
class MulticolourPsf(Psf):
    """With one colour it serves any channel, as other PSFs do."""

    colours: tuple[Colour, ...]
    # The number of channels that the beads' stack had.
    channels: int = 1

    def channel(self, channel: int | str) -> Self:
        """Keep the colour of this channel of the beads, from 0 or by name."""
        wanted = folded(channel) if isinstance(channel, str) else str(channel + 1)
        for labels in ([str(each.number) for each in self.colours], [folded(each.name) for each in self.colours]):
            if labels.count(wanted) == 1:
                return type(self)((self.colours[labels.index(wanted)],))
        raise InputError(f"the PSF has no channel {printable(wanted)}; choose from {self._listed}")

    def colour_for(self, info: StackInfo, index: int) -> Colour:
        """Match by name, unless the wavelengths disagree; then by wavelength; and if neither can be told, by number."""
        if len(self.colours) == 1:
            return self.colours[0]
        name, emission_um = folded(info.channel_name(index)), info.channel_optics(index).emission_um

        def gap_um(colour: Colour) -> float:
            return abs(emission_um - colour.wavelength_um) if emission_um and colour.wavelength_um else 0.0

        near = [each for each in self.colours if gap_um(each) <= _SAME_COLOUR_UM]
        named = [each for each in near if name and folded(each.name) == name]
        measured = [each for each in near if emission_um and each.wavelength_um]
        nearest = [each for each in measured if gap_um(each) == min(map(gap_um, measured))]
        untold = [each for each in near if not (name and each.name) or each in named + nearest]
        numbered = [each for each in untold if each.number == index + 1 and self.channels == info.channels]
        for found in (named, nearest, numbered):
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"channel {info.channel_label(index)} matches none of the PSF's channels by name or wavelength; choose "
            f"one with --psf-channel {index + 1}=..., from {self._listed}"
        )

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        if len(self.colours) > 1:
            raise InputError(f"the PSF has the channels {self._listed}; give that of one alone")
        return self.colours[0].psf.kernels(shape, voxel_um, depth_offset_um)

    def summary(self) -> dict[str, Any]:
        return {"model": "multicolour", "channels": [each.psf.summary() for each in self.colours]}

    @property
    def _listed(self) -> str:
        return ", ".join(map(str, self.colours))
