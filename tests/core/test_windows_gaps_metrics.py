import tracemalloc
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from riemiss import IncompleteCovariances, estimate_covariance, gaps, metrics
from riemiss.datasets import make_field_scene
from riemiss.windows import SlidingWindows


def test_windows_are_cut_at_the_borders(rng):
    image = rng.normal(size=(9, 8, 3))
    mask = np.zeros((9, 8), bool)
    mask[0, 7] = mask[4, 4] = True
    windows = SlidingWindows(image, 5, mask)
    assert windows.shape == (2, 3, 25)
    assert_array_equal(windows[1], image[2:7, 2:7].reshape(25, 3).T)
    corner = estimate_covariance(image[:3, 5:].reshape(9, 3).T).covariance
    assert_array_equal(IncompleteCovariances().fit_transform(windows)[0], corner)


def test_windows_are_never_all_in_memory(rng):
    windows = SlidingWindows(rng.normal(size=(250, 200, 2)), 31)
    model = IncompleteCovariances("em-scm", shrinkage=0.1).fit(windows)
    tracemalloc.start()
    model.transform(windows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(windows.shape) / 4


@pytest.mark.parametrize("window", [1, 4, 103, 7.0])
def test_bad_windows(window):
    with pytest.raises(ValueError, match="odd number from 3 to 101"):
        SlidingWindows(np.ones((5, 5, 2)), window)


ONES = np.ones((6, 10, 50))


def test_gap_makers_lose_what_they_say():
    assert (
        np.isnan(gaps.monotone(ONES, 3, 20)).sum()
        == np.isnan(gaps.monotone(ONES, 3, 20)[:, 7:, 30:]).sum()
        == 360
    )
    for maker in (gaps.general, gaps.random):
        lost = np.isnan(maker(ONES, 0.3, random_state=0))
        assert (lost.sum(axis=(1, 2)) == 150).all() and (lost[0] != lost[1]).any()
        assert_array_equal(lost, np.isnan(maker(ONES, 0.3, random_state=0)))
    assert (ONES == 1).all()


def test_general_gaps_come_in_blocks():
    def share_with_a_lost_neighbour(maker):
        lost = np.isnan(maker(ONES, 0.2, random_state=0))
        return (lost[..., 1:] & lost[..., :-1]).sum() / lost.sum()

    assert share_with_a_lost_neighbour(gaps.general) > 2 * share_with_a_lost_neighbour(gaps.random)


def test_lost_bands_and_dates():
    assert (np.isnan(gaps.lost_bands(ONES, 4, random_state=0)).all(axis=2).sum(axis=1) == 4).all()
    counts = np.isnan(gaps.lost_bands(ONES, 3, fraction=0.4, successive=True, random_state=0)).sum(
        axis=2
    )
    for row in counts:
        assert row[row > 0].tolist() == [20] * 3 and np.ptp(np.flatnonzero(row)) == 2
    cloudy = gaps.lost_dates(gaps.lost_dates(ONES, 0.2, random_state=0), 0.5, random_state=1)
    assert (np.isnan(cloudy).all(axis=1).sum(axis=1) == 30).all()


def test_stripes():
    lost = np.isnan(gaps.stripes(np.ones((8, 30, 6)), [1, 4], 7, random_state=0))
    assert lost.all(axis=0).sum(axis=0).tolist() == [0, 7, 0, 0, 7, 0] and lost.sum() == 112
    with pytest.raises(ValueError, match="n_columns must be a whole number from 0 to 5"):
        gaps.stripes(np.ones((8, 5, 6)), 2)


def test_matching_is_the_best_of_all_pairings(rng):
    truth, clusters = rng.integers(4, size=(2, 60))
    best = max((np.array(order)[clusters] == truth).mean() for order in permutations(range(4)))
    assert metrics.clustering_accuracy(truth, clusters) == pytest.approx(best)


def test_no_data_and_surplus_clusters_count_as_wrong():
    assert metrics.match_clusters(list("aabbbb"), [-1, -1, 0, 0, 0, 5]) in (
        {0: "b"},
        {0: "b", 5: "a"},
    )
    assert metrics.clustering_accuracy(list("aabbbb"), [-1, -1, 0, 0, 0, 5]) == 0.5


def test_calibration_error_by_hand():
    probabilities = [[0.9, 0.1]] * 4 + [[0.4, 0.6]] * 2
    error = metrics.calibration_error(list("aaabbb"), probabilities, ["a", "b"])
    assert error == pytest.approx((4 * 0.15 + 2 * 0.4) / 6)


@pytest.mark.parametrize(
    "index",
    [
        np.s_[..., 0],
        np.s_[[0, 5], [1, 2]],
        np.s_[3, :, [1, 2]],
        np.s_[2:6, [1, 2], 4],
        np.s_[None, 4],
        np.s_[:0],
        np.arange(20) % 3 == 0,
    ],
)
def test_windows_are_indexed_as_their_array_is(rng, index):
    windows = SlidingWindows(rng.normal(size=(5, 4, 3)), 3)
    whole = np.array([windows[number] for number in range(20)])
    assert_array_equal(windows[index], whole[index], strict=True)


@pytest.mark.parametrize(
    "clusters",
    [[-1.0, -1.0, 0.0, 0.0], [np.nan, np.nan, 0, 0], np.ma.array([5, 5, 0, 0], mask=[1, 1, 0, 0])],
)
def test_no_data_is_no_cluster_in_any_form(clusters):
    assert metrics.match_clusters([1, 1, 2, 2], clusters) == {0: 2}
    assert metrics.clustering_accuracy([1, 1, 2, 2], clusters) == 0.5


@pytest.mark.parametrize(
    ("truth", "first", "n_bins", "message"),
    [
        ([1, 2], [90, 10], 15, "between 0 and 1; got 90"),
        ([1, 2], [np.nan, np.nan], 15, "between 0 and 1; got nan"),
        (["1", "2"], [1, 0], 15, "both as text"),
        ([1, 2], [1, 0], 0, "n_bins must be"),
    ],
)
def test_calibration_error_refuses_what_it_cannot_score(truth, first, n_bins, message):
    with pytest.raises(ValueError, match=message):
        metrics.calibration_error(truth, [first, [0, 1]], [1, 2], n_bins=n_bins)


def test_a_scene_stands_for_its_image():
    scene = make_field_scene((12, 12), n_bands=3, random_state=0)
    striped = (gaps.stripes(given, 1, 4, random_state=0) for given in (scene, scene.image))
    assert_array_equal(*striped)
