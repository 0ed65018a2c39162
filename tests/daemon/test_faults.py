"""The short form of `python -m benchmarks.faults`."""

import pytest

from tests.support.faults import LAYOUTS, Storm


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_products_after_a_storm_of_faults_equal_undisturbed_ones_and_were_never_seen_in_part(
    layout, cloud, weights_with_neighbours, tmp_path
):
    storm = Storm(tmp_path, cloud, weights_with_neighbours, layout, seed=list(LAYOUTS).index(layout), runs=2, leads=10)
    storm.blow(len(storm.kinds))
    assert all(storm.counts[manner] for manner in ("twice", "slowly", "truncated"))
