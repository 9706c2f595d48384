from dataclasses import replace

import numpy as np
import pytest

from psf import Optics
from psf.blind.messages import describe
from psf.models.theoretical import TheoreticalPsf
from psf.waves.aberrations import Aberrations
from restore.checks.findings import _of_residual
from restore.checks.measures import Check
from restore.errors import InputError
from restore.settings import Settings
from restore.text import figure


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [(1170.4, 3, "1170"), (999.7, 3, "1000"), (34.21, 2, "34"), (2.5e-5, 3, "0.000025"), (-0.0, 3, "0")],
)
def test_a_figure_has_no_exponent(value, digits, text):
    assert figure(value, digits) == text


def test_a_limit_that_only_guards_the_arithmetic_is_not_quoted():
    with pytest.raises(InputError, match=r"--gain is -1; give a number of at least 0$"):
        Settings(gain=-1.0)
    with pytest.raises(InputError, match=r"--workers is 0; give a number from 1 to 4096$"):
        Settings(workers=0)


def test_a_misfit_is_told_as_a_share_of_the_signal_and_a_multiple_of_the_noise():
    check = Check(blocks=10, blocks_off=10, power=11_700, excess=4, signal=100)
    kernels = np.einsum("i,j,k->ijk", *[np.array([1, 4, 6, 4, 1]) / 16] * 3)[None]
    assert "by 20% in bright regions, which is 34 times the noise" in _of_residual(check, kernels, Settings()).text


@pytest.mark.parametrize(
    ("shift_um", "text"),
    [(21.0, "planes 21 µm deeper in the sample than assumed"), (-21.0, "a lens corrected for a depth of 21 µm")],
)
def test_a_shift_in_depth_is_told_by_its_cause(shift_um, text):
    microscope = Optics(numerical_aperture=1.4, wavelength_um=0.52, sample_index=1.33).settled()[0]
    found = replace(TheoreticalPsf(microscope), aberrations=Aberrations(depth_shift_um=shift_um))
    assert describe(found, microscope, is_reversed=False) == text
