"""Whatever befalls a stack, the result is near the undamaged one, or the run says what is wrong."""

import functools
import logging

import numpy as np
import pytest
from hypothesis import HealthCheck, given, note, settings
from hypothesis import strategies as st
from scipy import ndimage

import restore
from tests.restore.damage.lab import GAPS, KERNEL, SHAPE, camera, error, specimen, with_odd_rows_shifted

_LOSS_DB, _LIGHT = 1.5, 0.1


@functools.cache
def undamaged(seed):
    return restore.deconvolve(camera(specimen(seed)[1]), KERNEL, workers=1)


def recorded(light, fault, size, random):
    """`size` runs from slight to severe between 0 and 1."""
    if fault == "odd rows":
        return camera(with_odd_rows_shifted(light, 4 * size))
    if fault == "flicker":
        return camera(light * random.normal(1, 0.03 * size, (SHAPE[0], 1, 1)))
    if fault == "dim plane":
        return camera(light * np.where(np.arange(SHAPE[0]) == random.integers(2, 14), 0.6 - size / 2, 1)[:, None, None])
    if fault == "saturation":
        return np.minimum(camera(light), round(np.quantile(light, 1 - 0.03 * size)) + 100)
    lines = {"none": (1,), "columns": SHAPE[2:], "rows": (*SHAPE[:2], 1)}[fault]
    offsets = random.normal(0, 5 * size, lines)
    return np.rint(camera(light) + offsets - offsets.mean())


@pytest.mark.slow
@settings(max_examples=16, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 2),
    fault=st.sampled_from(["none", "columns", "rows", "odd rows", "flicker", "dim plane", "saturation"]),
    size=st.floats(0, 1),
    gaps=st.lists(st.sampled_from(sorted(GAPS)), max_size=2),
    fill=st.one_of(st.sampled_from([0, 100, np.nan, 65535]), st.integers(0, 600)),
    place=st.tuples(st.integers(-3, 3), st.integers(-9, 9), st.integers(-9, 9)),
    wrapped=st.booleans(),
)
def test_a_damaged_stack_is_restored_well_or_warned_of(caplog, seed, fault, size, gaps, fill, place, wrapped):
    truth, light = specimen(seed)
    gap = np.logical_or.reduce([np.zeros(SHAPE, bool), *(GAPS[name] for name in gaps)])
    gap = ndimage.shift(gap, place, order=0, mode="nearest")
    stack = np.where(gap, fill, recorded(light, fault, size, np.random.default_rng(seed)))
    reference = undamaged(seed)
    caplog.clear()
    with caplog.at_level(logging.INFO):
        image = restore.deconvolve(stack, np.fft.ifftshift(KERNEL) if wrapped else KERNEL, workers=1)
    note(caplog.text)
    assert np.array_equal(np.isnan(image), np.isnan(stack))
    assert "left out" in caplog.text or not gap.any()
    loss_db = 20 * np.log10(error(image, truth, ~gap) / error(reference, truth, ~gap))
    near = loss_db < _LOSS_DB and abs(image[~gap].sum() / reference[~gap].sum() - 1) < _LIGHT
    named = {"saturation": "are saturated", "dim plane": "darker than the planes beside it"}.get(fault)
    assert near or (named and named in caplog.text), loss_db
