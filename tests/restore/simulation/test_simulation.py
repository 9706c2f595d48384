import numpy as np
import pytest
from scipy import signal

from restore.simulation.optics import blur_inside, deepening_kernels
from restore.simulation.scene import SceneOptions, simulate
from restore.simulation.sensors import SENSORS
from restore.simulation.specimens import SPECIMENS

VOXEL_UM = (0.3, 0.1, 0.1)


def test_each_plane_is_convolved_with_its_own_kernel():
    rng = np.random.default_rng(0)
    specimen, kernels = rng.random((8, 13, 17), np.float32), rng.random((6, 3, 5, 7), np.float32)
    expected = [signal.convolve(specimen, kernel, "valid", "direct")[z] for z, kernel in enumerate(kernels)]
    np.testing.assert_allclose(blur_inside(specimen, kernels), expected, rtol=1e-4)


def test_the_kernels_have_the_widths_asked_for():
    kernels = deepening_kernels(5, VOXEL_UM, (0.9, 0.3, 0.4), growth=1.5, tilt_degrees=0)
    offsets_um = [(np.arange(size) - size // 2) * side for size, side in zip(kernels.shape[1:], VOXEL_UM, strict=True)]
    for kernel, growth in ((kernels[0], 1), (kernels[-1], 1.5)):
        widths_um = [2.355 * np.sqrt((kernel * along**2).sum()) for along in np.ix_(*offsets_um)]
        assert widths_um == pytest.approx(growth * np.array([0.9, 0.3, 0.4]), rel=0.01)


@pytest.mark.parametrize("specimen", SPECIMENS)
def test_the_truth_is_in_the_units_of_the_stack_less_the_offset(specimen):
    recipe = SceneOptions(
        shape=(9, 50, 61), voxel_um=VOXEL_UM, specimen=specimen, photons=1e6, detector="float", beads=False
    )
    scene = simulate(recipe, np.pad(np.ones((1, 1, 1, 1), np.float32), [(0, 0), (1, 1), (2, 2), (3, 3)]))
    assert scene.truth.max() == pytest.approx(1e6 * recipe.sensor.gain)
    np.testing.assert_allclose(scene.channels[0], scene.truth, atol=0.006 * scene.truth.max())


@pytest.mark.parametrize("sensor", SENSORS.values(), ids=SENSORS)
def test_a_sensor_has_the_mean_variance_and_memory_it_states(sensor):
    values = sensor.record(np.full((10, 100, 100), 30.0), np.random.default_rng(0)).astype(float)
    assert values.mean() == pytest.approx(sensor.offset + 30 * sensor.gain, rel=0.005)
    assert values.var() == pytest.approx(30 * sensor.gain**2 + sensor.read_noise**2, rel=0.03)
    assert np.corrcoef(values[..., 1:].ravel(), values[..., :-1].ravel())[0, 1] == pytest.approx(
        sensor.memory, abs=0.02
    )
