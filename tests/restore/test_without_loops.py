"""Where the loops cannot be compiled, NumPy takes over. `tests/cards` holds the same code to every kind of scene."""

import functools
import tracemalloc

import numpy as np
import pytest

from restore.compute import jit
from restore.geometry.remapping import remapped_whole
from restore.geometry.shear import Shear
from restore.operators.array_differences import ArrayDifferences
from restore.operators.blur.arraywise import ArrayBlur
from restore.operators.blur.routes import make_open_blur
from restore.operators.differences import Differences
from restore.settings import Settings
from restore.solving.objectives import objective_of
from tests.cli.running import run, succeed
from tests.cli.stacks import FWHM, QUICK, write
from tests.restore.reference import distance
from tests.restore.scenes import scene


@pytest.fixture
def break_the_compiler(monkeypatch):
    def fail(module_name):
        raise RuntimeError("no such target")

    def broken():
        monkeypatch.setattr(jit, "_load", fail)
        for name in ("_failure", "available"):
            monkeypatch.setattr(jit, name, functools.cache(getattr(jit, name).__wrapped__))

    return broken


@pytest.mark.parametrize("kind", ["gaussian", "confocal", "widefield", "field"])
def test_the_blur_is_the_compiled_one_and_has_an_exact_adjoint(kind, break_the_compiler):
    case, rng = scene(kind), np.random.default_rng(0)
    compiled = make_open_blur(case.kernels, (11, 20, 23), 1e-2, case.variation)
    x, y = (rng.standard_normal(shape, np.float32) for shape in (compiled.input_shape, compiled.output_shape))
    expected = compiled.forward(x)
    break_the_compiler()
    blur = make_open_blur(case.kernels, (11, 20, 23), 1e-2, case.variation)
    assert isinstance(blur, ArrayBlur)
    # Filters match each depth by itself, and transforms all of them by a few kernels.
    assert distance(blur.forward(x), expected) < (0.01 if kind == "gaussian" else 1e-3)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)), rel=1e-3)


@pytest.mark.parametrize("lean", [(0, 0), (2, 0), (0, -3)])
@pytest.mark.parametrize("shape", [(1, 9, 14), (2, 1, 33), (6, 7, 19)], ids=str)
def test_the_differences_are_the_compiled_ones(shape, lean):
    differences, whole = Differences(shape, 0.35, 0.3, (0.8, 1, 1), lean), slice(0, shape[0])
    x, weights = np.random.default_rng(0).random((2, *shape), np.float32)
    ours, expected = np.zeros((2, *shape), np.float32)
    ArrayDifferences(differences).add_normal(ours, x, weights)
    differences.add_normal(expected, whole, x, whole, weights)
    np.testing.assert_allclose(ours, expected, atol=1e-4)
    squares = sum(factor * each**2 for factor, each in ArrayDifferences(differences).each(x, slice(0, None, 3)))
    np.testing.assert_allclose(squares, differences.squared_norm(x, whole)[::3], atol=1e-4)


@pytest.mark.parametrize("is_signed", [False, True])
@pytest.mark.parametrize("shear", [None, Shear(2, 1.3, (0.15, 0.1, 0.1))])
def test_the_resampling_is_the_compiled_one(shear, is_signed, break_the_compiler):
    source = np.random.default_rng(0).random((9, 14, 30), np.float32) ** 6
    matrix = np.array([[0.6, 0, 0.1, -0.7], [0.02, 1.01, 0, 0.3], [-0.8, 0.01, 1.2, 2.2], [0, 0, 0, 1]])
    expected = remapped_whole(source, matrix, (12, 14, 33), shear, is_signed=is_signed)
    break_the_compiler()
    assert expected.any()
    np.testing.assert_allclose(
        remapped_whole(source, matrix, (12, 14, 33), shear, is_signed=is_signed), expected, atol=1e-5
    )


@pytest.mark.slow
def test_a_solve_agrees_and_keeps_to_its_memory(break_the_compiler):
    case = scene("damaged")
    expected = case.solved()
    break_the_compiler()
    tracemalloc.start()
    result, (_, peak) = case.solved(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    case.check_agreement(expected, result)
    assert 0.6 < peak / objective_of(Settings()).memory(case.kernels)(case.observed.shape) <= 1


@pytest.mark.slow
def test_the_command_says_so_once_and_other_backends_name_the_cause(folder, break_the_compiler):
    break_the_compiler()
    write("cells.tif")
    told = succeed("restore", "cells.tif", "--fwhm", FWHM, "--trust-psf").stderr
    assert told.count("without compiled code") == told.count("no such target") == 1
    refused = run("restore", "cells.tif", *QUICK, "--backend", "qmm", "-o", "other.tif")
    assert refused.code == 1
    assert "need compiled code" in refused.stderr
    assert not (folder / "other.tif").exists()
