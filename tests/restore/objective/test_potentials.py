import numpy as np
import pytest

from restore.objective.penalties import SMOOTH, potential
from restore.objective.terms.roughness import Roughness
from restore.operators.differences import Differences
from restore.settings import Settings
from tests.restore.term_checks import check_term


@pytest.mark.parametrize("name", SMOOTH)
def test_gradient_and_majorant(name):
    check_term(lambda shape: Roughness(Differences(shape), potential(Settings(penalty=name), 0.05), 2))


@pytest.mark.parametrize("name", SMOOTH)
def test_the_weight_is_the_slope_over_the_height_and_falls_with_it(name):
    chosen, heights = potential(Settings(penalty=name), 0.3), np.geomspace(1e-2, 30, 50)
    slopes = (chosen.value((1.0001 * heights) ** 2) - chosen.value((0.9999 * heights) ** 2)) / (2e-4 * heights)
    weights = chosen.weight(heights**2)
    assert weights * heights == pytest.approx(slopes, rel=1e-5)
    assert np.all(np.diff(weights) < 0)


@pytest.mark.parametrize("name", SMOOTH)
def test_a_very_high_edge_has_a_normal_weight(name):
    weights = potential(Settings(penalty=name), 0.3).weight(np.array([1e6, 1e12], np.float32))
    assert np.all(weights >= np.finfo(np.float32).tiny)


def test_each_name_is_its_own_potential():
    costs = {float(potential(Settings(penalty=name), 0.3).value(np.array(100.0))) for name in SMOOTH}
    assert len(costs) == len(SMOOTH)
