import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import regionprops

from mmkmax.inference.writers.measures import measures
from mmkmax.structures import Segments


@pytest.mark.parametrize("blur", [0, 1, 4])
def test_the_figures_are_those_of_scikit_image(blur):
    noise = np.random.default_rng(0).random((8, 50, 70))
    values = ndimage.gaussian_filter(noise, (0, blur, blur)).argmax(0)
    values[3, 4], values[9, 5:30], values[range(20, 30), range(10)] = 8, 9, 10  # a dot and lines
    found = Segments.from_values(values, 11)
    regions = regionprops(found.ids)
    for ours, region in zip(measures(found), regions, strict=True):
        top, left, bottom, right = region.bbox
        box = left, top, right - left, bottom - top
        axes = region.axis_major_length, region.axis_minor_length
        expected = *region.centroid[::-1], *box, region.perimeter, *axes
        assert ours[1:] == pytest.approx(expected, rel=1e-9, abs=1e-6)
        assert ours.area == pytest.approx(region.area, rel=1e-9, abs=0)
