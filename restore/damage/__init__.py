"""What is wrong with a recording, found before anything is estimated from it."""

from restore.damage.proof import Sharpness
from restore.damage.screening import Screening, screen

__all__ = ["Screening", "Sharpness", "screen"]
