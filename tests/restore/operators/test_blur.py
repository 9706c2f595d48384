import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restore.compute import threads
from restore.operators.blur.fourier import FourierBlur, planes_of_taps
from restore.operators.blur.margins import near_margins
from restore.operators.blur.routes import make_blur, make_open_blur
from restore.operators.blur.separable import SeparableBlur
from restore.operators.smoothing import smooth
from restore.operators.variation import hats
from tests.restore import reference

every_blur = pytest.mark.parametrize("kind", [SeparableBlur, FourierBlur])


@st.composite
def cases(draw):
    shape = draw(st.tuples(st.integers(1, 6), st.integers(1, 19), st.sampled_from([1, 5, 16, 37, 70])))
    radii = draw(st.tuples(*[st.integers(0, 3)] * 3))
    margins = tuple(draw(st.integers(0, radius)) for radius in radii)
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    kernels = rng.random((draw(st.sampled_from([1, shape[0]])), *(2 * radius + 1 for radius in radii)), np.float32)
    return kernels / kernels.sum(axis=(1, 2, 3), keepdims=True), shape, margins, rng


@pytest.mark.parametrize("kind", [SeparableBlur, FourierBlur, make_blur])
@given(case=cases())
def test_equals_the_slow_reference(kind, case):
    kernels, shape, margins, rng = case
    blur = kind(kernels, shape, margins, 1e-6)
    x = rng.standard_normal(blur.input_shape, np.float32)
    np.testing.assert_allclose(blur.forward(x), reference.blur(x, kernels, margins), atol=1e-5)


@every_blur
@given(case=cases())
def test_adjoint_is_exact_even_for_a_rough_approximation(kind, case):
    kernels, shape, margins, rng = case
    blur = kind(kernels, shape, margins, 0.2)
    x, y = rng.random(blur.input_shape, np.float32), rng.standard_normal(shape, np.float32)
    weights = rng.random(shape, np.float32)
    left, right = np.sum(blur.forward(x) * weights * y, dtype=float), np.sum(x * blur.adjoint(y, weights), dtype=float)
    assert left == pytest.approx(right, abs=1e-4)


@every_blur
@pytest.mark.parametrize("block", [slice(0, 1), slice(5, 8), slice(13, 16)])
def test_a_block_acts_like_a_volume_that_is_zero_elsewhere(kind, block):
    rng = np.random.default_rng(0)
    blur = kind(reference.gaussian_kernels(12), (12, 9, 21), (2, 3, 1), 1e-4)
    x = np.zeros(blur.input_shape, np.float32)
    x[block] = rng.random(x[block].shape)
    outputs = blur.footprint(block)
    from_block = np.zeros(blur.output_shape, np.float32)
    from_block[outputs] = blur.apply(x[block], block, outputs)
    np.testing.assert_allclose(from_block, blur.forward(x), atol=1e-6)

    y, out = rng.random(blur.output_shape, np.float32), np.zeros_like(x[block])
    blur.add_adjoint(out, y[outputs], block, outputs, None)
    np.testing.assert_allclose(out, blur.adjoint(y)[block], atol=1e-6)


@every_blur
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_each_kernel_keeps_its_sum_and_stays_within_the_tolerance(kind, tolerance):
    kernels = reference.gaussian_kernels(9)
    blur = kind(kernels, (9, 1, 1), (4, 3, 3), tolerance)
    for plane, kernel in enumerate(kernels):
        seen = blur.adjoint(np.eye(9, dtype=np.float32)[plane].reshape(9, 1, 1))[plane : plane + 9][::-1, ::-1, ::-1]
        assert np.linalg.norm(seen - kernel) <= (2.5 if kind is FourierBlur else 1) * tolerance * np.linalg.norm(kernel)
    # What is pruned from a spectrum leaves a faint ripple past the kernel's edge, whose sum makes up for the rest.
    wide = kind(kernels, (9, 33, 33), (4, 3, 3), tolerance)
    for plane in range(9):
        point = np.zeros(wide.output_shape, np.float32)
        point[plane, 16, 16] = 1
        assert wide.adjoint(point).sum() == pytest.approx(1, abs=1e-5 + tolerance / 20)


def measured_kernels(noise):
    """A focus that widens with depth, inside a halo, with this much noise of its own at each of six depths."""
    z, y, x = np.ogrid[-12:13, -14:15, -14:15]
    radii = [np.sqrt((z / 2) ** 2 + y**2 + x**2) / width for width in np.linspace(1.5, 2.2, 6)]
    knots = np.array([np.exp(-(radius**2) / 2) + 0.02 * np.exp(-radius / 2) for radius in radii])
    knots += noise * np.random.default_rng(0).standard_normal(knots.shape)
    kernels = np.tensordot(hats(np.linspace(0, 5, 16), np.arange(6)), knots, 1)
    return (kernels / kernels.sum(axis=(1, 2, 3), keepdims=True)).astype(np.float32)


@pytest.mark.parametrize(("noise", "most_error"), [(0, 0.01), (1e-3, 0.025)])
def test_few_taps_are_kept_and_they_give_a_specimens_image(noise, most_error):
    kernels, shape, margins = measured_kernels(noise), (16, 100, 100), (12, 14, 14)
    blur = FourierBlur(kernels, shape, margins, 0.01)
    exact = FourierBlur(kernels, shape, margins, 1e-6)
    assert len(blur.taps[0].values) < 0.33 * len(exact.taps[0].values)
    points = np.random.default_rng(1).standard_normal(blur.input_shape, np.float32)
    for specimen, allowed in ((points, most_error), (smooth(points, 2.0), 0.01)):
        image = exact.forward(specimen)
        assert np.linalg.norm(blur.forward(specimen) - image) < allowed * np.linalg.norm(image)
    assert 0.8 < planes_of_taps(kernels, 0.01) * np.prod(blur.size) / blur.taps[0].values.size < 1.5


@every_blur
def test_streaming_is_the_blur_with_every_plane_met_once(kind):
    blur = kind(reference.gaussian_kernels(5), (5, 300, 310), (2, 3, 1), 1e-2)
    x, image = np.random.default_rng(0).random(blur.input_shape, np.float32), np.zeros(blur.output_shape, np.float32)
    asked = np.zeros(len(x))

    def source(planes, out):
        out[...] = x[planes]
        asked[planes] += 1

    def sink(planes, part):
        image[planes] += part
        return planes.start

    assert len(starts := blur.streamed(source, sink)) == len(set(starts))
    assert (asked == 1).all()
    np.testing.assert_array_equal(image, blur.forward(x))


def test_a_small_stacks_blur_is_built_once_for_the_same_kernels_only():
    kernels, other = measured_kernels(0), measured_kernels(0)
    other[3, 0, 0, 0] += 1e-6
    blur = make_open_blur(kernels, (16, 20, 20), 1e-2)
    assert make_open_blur(kernels.copy(), (16, 20, 20), 1e-2) is blur
    assert make_open_blur(other, (16, 20, 20), 1e-2) is not blur
    assert make_open_blur(kernels, (16, 20, 21), 1e-2).output_shape == (16, 20, 21)


def test_gaussians_are_filtered_and_wide_irregular_kernels_are_transformed():
    irregular = np.random.default_rng(0).random((1, 9, 21, 21), np.float32)
    assert isinstance(make_blur(reference.gaussian_kernels(8), (8, 32, 32), tolerance=5e-3), SeparableBlur)
    assert isinstance(make_blur(irregular, (8, 32, 32), tolerance=5e-3), FourierBlur)
    assert isinstance(make_open_blur(reference.gaussian_kernels(1), (8, 32, 32), 1e-2), SeparableBlur)
    assert isinstance(make_open_blur(measured_kernels(0), (16, 32, 32), 1e-2), FourierBlur)


def test_a_wide_gaussian_keeps_its_near_margins_when_it_is_transformed():
    z, y, x = np.ogrid[-18:19, -18:19, -18:19]
    kernels = np.exp(-(z**2 + y**2 + x**2) / 72, dtype=np.float32)[None]
    blur = make_open_blur(kernels / kernels.sum(), (16, 32, 32), 1e-2)
    assert isinstance(blur, FourierBlur)
    assert blur.input_shape == tuple(np.add((16, 32, 32), 2 * np.array(near_margins(kernels))))


@every_blur
def test_the_result_does_not_depend_on_the_number_of_threads(kind):
    blur = kind(reference.gaussian_kernels(6), (6, 250, 220), (4, 3, 3), 1e-3)
    y = np.random.default_rng(0).random(blur.output_shape, np.float32)
    with threads.limited_to(1):
        alone = blur.forward(blur.adjoint(y))
    np.testing.assert_array_equal(blur.forward(blur.adjoint(y)), alone)


def test_an_array_of_the_wrong_shape_never_reaches_a_loop():
    with pytest.raises(ValueError, match="does not cover"):
        make_blur(reference.gaussian_kernels(1), (4, 8, 8)).forward(np.zeros((4, 8, 7), np.float32))


@pytest.mark.parametrize("shape", [(1, 2, 30), (5, 9, 9)])
def test_smoothing_leaves_a_constant_alone_up_to_the_borders(shape):
    np.testing.assert_allclose(smooth(np.full(shape, 7, np.float32), 1.5), 7, rtol=1e-5)


@pytest.mark.parametrize("block", [slice(0, 16), slice(0, 2), slice(1, 9), slice(15, 16)])
def test_a_coarse_margins_cells_act_like_the_voxels_that_they_stand_for(block):
    rng, margins = np.random.default_rng(0), (9, 14, 3)
    blur = FourierBlur(kernels := rng.random((4, 19, 31, 7), np.float32) / 2000, (4, 6, 5), margins, 1e-6, coarse=True)
    assert blur.input_shape == (16, 20, 11)
    x, outputs = np.zeros(blur.input_shape, np.float32), blur.footprint(block)
    x[block] = rng.standard_normal(x[block].shape)
    voxels = x
    for axis, outer in enumerate([(1, 1, 1, 1, 2, 3), (1, 1, 1, 1, 2, 3, 5), (1, 1, 1)]):
        voxels = np.repeat(voxels, [*outer[::-1], *[1] * blur.output_shape[axis], *outer], axis)
    blurred = np.zeros((4, 6, 5))
    blurred[outputs] = blur.apply(x[block], block, outputs)
    np.testing.assert_allclose(blurred, reference.blur(voxels, kernels, margins), atol=1e-5)
    y, back = rng.standard_normal((4, 6, 5), np.float32), np.zeros_like(x[block])
    blur.add_adjoint(back, y[outputs], block, outputs, None)
    assert np.vdot(back, x[block]) == pytest.approx(np.vdot(blurred, y), abs=1e-5)


@pytest.mark.parametrize("lean", [(0, 0), (0, -3), (2, 0), (1, 2)])
def test_smoothing_spreads_a_point_exactly_and_leaves_the_rest_dark(lean):
    point = np.zeros((15, 41, 51), np.float32)
    point[7, 20, 25] = 1
    z, y, x = np.indices(point.shape) - np.reshape((7, 20, 25), (3, 1, 1, 1))
    away = np.array([z, y - lean[0] * z, x - lean[1] * z])
    expected = np.exp(-0.5 * (away**2).sum(axis=0) / 1.1**2) * (np.abs(away).max(axis=0) <= 3)
    np.testing.assert_allclose(smooth(point, 1.1, lean), expected / expected.sum(), rtol=1e-5)
