"""How the planes of a light-sheet stack are tilted against the direction in which they were scanned."""

from dataclasses import dataclass

from restore.errors import InputError
from restore.text import printable

# In degrees. Instruments lie well inside, and at the ends the planes would be stretched without bound.
_LEAST_ANGLE, _GREATEST_ANGLE = 10, 80


@dataclass(frozen=True)
class Skew:
    # Between the sheet and the scan. It is positive if a point moves towards the first row or column, plane by plane.
    angle_deg: float
    # The camera's axis that is tilted.
    axis: str

    def __post_init__(self) -> None:
        if self.axis not in ("x", "y"):
            raise InputError(f"--skew-axis {printable(self.axis)} is unknown; choose from x, y")
        if not _LEAST_ANGLE <= abs(self.angle_deg) <= _GREATEST_ANGLE:
            raise InputError(
                f"--skew-angle is {self.angle_deg:g}; give {_LEAST_ANGLE} to {_GREATEST_ANGLE} degrees between the "
                "sheet and the coverslip, negative for a reversed scan, or 0 for a straight stack"
            )

    def __str__(self) -> str:
        return f"{self.angle_deg:g}° along {self.axis.upper()}"

    @property
    def options(self) -> str:
        return f"--skew-angle {self.angle_deg:g} --skew-axis {self.axis}"


def given_skew(recorded: Skew | None, angle_deg: float | None, axis: str | None) -> Skew | None:
    """Lay the options over what the file says. An angle of 0 declares a straight stack."""
    if angle_deg is None and not recorded:
        raise InputError("--skew-axis has no effect without --skew-angle; give the angle too, such as 31.5")
    axis = axis.strip().lower() if axis else recorded.axis if recorded else "x"
    angle_deg = recorded.angle_deg if angle_deg is None and recorded else angle_deg
    return Skew(float(angle_deg), axis) if angle_deg else None
