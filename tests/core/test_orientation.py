import numpy as np
import pytest
from scenes import COLUMN, ROW, noised, stripes
from scipy import ndimage

import dtvcli


def miss(found, truth):
    return abs((found - truth + 90) % 180 - 90)


@pytest.mark.parametrize("degrees", [0, 30, -30, 44, -44, 45, -45, 89, 90])
def test_stripes_are_read_with_the_right_sign(degrees):
    found = dtvcli.estimate_angle(stripes(degrees))
    assert -90 < found.angle <= 90
    assert miss(found.angle, degrees) < 0.1
    assert found.confidence > 0.95
    assert miss(found.peaks[0].angle, degrees) < 1
    assert miss(dtvcli.estimate_angle(noised(0.2 * stripes(degrees), 0.2)).angle, degrees) < 0.6


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("side", [1, 12, 32, 200])
def test_noise_has_no_direction(side, seed):
    found = dtvcli.estimate_angle(noised(np.zeros((side, side)), seed=seed))
    assert (found.angle, found.peaks, found.anisotropy) == (None, (), 1)
    assert found.reason


@pytest.mark.parametrize("light", [0 * ROW, (ROW + 2 * COLUMN) / 350, np.exp(-((ROW - 20) ** 2 + COLUMN**2) / 2e4)])
def test_uneven_lighting_is_no_direction(light):
    for image in (light, np.round(255 * light), noised(light, 0.01)):
        assert dtvcli.estimate_angle(image).angle is None
    assert miss(dtvcli.estimate_angle(light + 0.01 * stripes(70)).angle, 70) < 0.5


@pytest.mark.parametrize("crossing", [True, False])
def test_two_families_are_told_apart(crossing):
    first, second = stripes(20), stripes(-60)
    peaks = dtvcli.estimate_angle(first + 0.7 * second if crossing else np.where(COLUMN < 74, first, second)).peaks
    assert [peak.angle for peak in peaks] == pytest.approx([20, -60], abs=1)
    assert peaks[0].share == pytest.approx(0.65, abs=0.07)


def test_spread_is_the_scatter_of_the_angles():
    rng = np.random.default_rng(0)
    fibres = sum(
        np.roll(stripes(40 + 10 * rng.normal(), rng.uniform(5, 9), (300, 300)), 0) * rng.choice([-1, 1])
        for _ in range(300)
    )
    assert dtvcli.estimate_angle(fibres).peaks[0].spread == pytest.approx(10, abs=2.5)


def test_a_mask_chooses_the_region_and_its_edge_is_no_direction():
    image = np.where(COLUMN < 80, stripes(20), 5 + stripes(-60))
    assert miss(dtvcli.estimate_angle(image, mask=COLUMN >= 80).angle, -60) < 0.3


def test_scale_chooses_the_detail():
    image = 0.3 * stripes(10, 4, (200, 200)) + stripes(70, 40, (200, 200))
    assert miss(dtvcli.estimate_angle(image, scale=0.6).angle, 10) < 8
    assert miss(dtvcli.estimate_angle(image, scale=4).angle, 70) < 1


def test_each_plane_has_its_own_angle():
    planes = dtvcli.estimate_angle(np.stack([stripes(10), stripes(50)])).planes
    assert [plane.angle for plane in planes] == pytest.approx([10, 50], abs=0.1)


def test_the_curve_is_directional_tv_even_across_tiles():
    image = ndimage.gaussian_filter(noised(np.zeros((600, 700))), (1, 2))
    down, right = (ndimage.gaussian_filter(image, 1, order)[3:-3, 3:-3] for order in ((1, 0), (0, 1)))
    turns = np.radians(np.arange(-89, 91, 10))
    curve = np.array(
        [
            np.hypot(3 * (right * np.cos(t) - down * np.sin(t)), right * np.sin(t) + down * np.cos(t)).sum()
            for t in turns
        ]
    )
    np.testing.assert_allclose(dtvcli.estimate_angle(image).curve[::10], curve / curve.max(), atol=3e-3)
