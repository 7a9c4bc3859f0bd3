import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from linkdrift_core.changefinder import ChangeFinder, change_points, change_scores
from linkdrift_core.changefinder.loss import LEAST_LOSS_VARIANCE, RESOLUTION, RIDGE, SETTLE
from linkdrift_core.changefinder.pair import PAIR_FINDER, step_pair
from linkdrift_core.changefinder.scalar import SCALAR_FINDER, step_scalar
from linkdrift_core.errors import InputError


def plain_sdar(x, order, discount, quadratic, least):
    """The paper's five steps with matrices and np.linalg."""
    d = x.shape[1]
    mean, prediction, past = x[0], x[0], [x[0]] * order
    c, sigma, losses = np.zeros((order + 1, d, d)), np.zeros((d, d)), []
    for n, value in enumerate(x, 1):
        floor = np.maximum(RESOLUTION**2 * (mean**2 + value**2), least)

        def guarded(matrix, floor=floor):
            return matrix + np.diag(RIDGE * np.diag(matrix) + floor)

        def toeplitz(size):
            blocks = [guarded(c[0]), *c[1:]]
            return np.block([[blocks[j - i] if j >= i else blocks[i - j].T for j in range(size)] for i in range(size)])

        if quadratic:
            losses.append(np.sum((value - prediction) ** 2))
        else:
            law = stats.multivariate_normal(prediction, guarded(sigma) if n > SETTLE else 1)
            distance = 2 * (law.logpdf(prediction) - law.logpdf(value))
            losses.append(min(distance, 400 * (1 + np.log(max(distance / 400, 1)))) / 2 - law.logpdf(prediction))
        r = max(discount, 1 / n)
        mean = (1 - r) * mean + r * value
        lags = np.array([value, *past]) - mean
        c[:] = (1 - r) * c + r * np.array([np.outer(lags[0], lag) for lag in lags])
        k = max(k for k in range(order + 1) if np.linalg.eigvalsh(toeplitz(k + 1))[0] > 0)
        a = np.hstack(c[1 : k + 1]) @ np.linalg.inv(toeplitz(k)) if k else np.zeros((d, 0))
        error = lags[0] - a @ lags[1 : k + 1].ravel()
        sigma = (1 - r) * sigma + r * np.outer(error, error)
        prediction, past = mean + a @ lags[:k].ravel(), [value, *past][:order]
    return np.array(losses[SETTLE:])


def moving_mean(values, window):
    return np.array([values[max(i + 1 - window, 0) : i + 1].mean() for i in range(len(values))])


def traffic(metrics, points=300, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(points, metrics))
    for t in range(2, points):
        x[t] += 0.6 * np.roll(x[t - 1], 1) - 0.5 * x[t - 2]
    return 50 + x + 4 * (np.arange(points) > points // 2)[:, None]


def unrolled(x, discount=0.02):
    step, dtype = {1: (step_scalar, SCALAR_FINDER), 2: (step_pair, PAIR_FINDER)}[x.shape[1]]
    state = np.zeros(1, dtype).view(np.recarray)
    return np.array([step(state[0], *point, discount) for point in x]).T


@pytest.mark.parametrize(
    ("metrics", "orders", "discount", "loss"),
    [(1, (2, 3), 0.02, "log"), (2, (2, 2), 0.05, "log"), (3, (4, 1), 0.02, "log"), (2, (5, 0), 0.3, "quadratic")],
)
def test_scores_match_a_plain_twin(metrics, orders, discount, loss):
    x, quadratic = traffic(metrics), loss == "quadratic"
    outlier = plain_sdar(x, orders[0], discount, quadratic, 0)
    second = plain_sdar(moving_mean(outlier, 4)[:, None], orders[1], discount, quadratic, LEAST_LOSS_VARIANCE)
    scores = change_scores(x, orders=orders, discount=discount, window=4, loss=loss)
    np.testing.assert_allclose(scores.outlier[SETTLE:], outlier, rtol=1e-6)
    np.testing.assert_allclose(scores.change[2 * SETTLE :], moving_mean(second, 4), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("discount", [0.02, 0.4])  # the second often falls back to a lower order
@pytest.mark.parametrize("metrics", [1, 2])
def test_the_unrolled_steps_match_the_bank(metrics, discount):
    x = traffic(metrics, 600)
    x[100], x[200, 0] = np.nan, 1e4
    np.testing.assert_allclose(unrolled(x, discount), change_scores(x, discount=discount)[:2], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("discount", [0.02, 0.4])
def test_the_unrolled_bank_matches_the_general_one(discount, monkeypatch):
    x = traffic(1, 600)
    x[3], x[100], x[200] = np.inf, np.nan, 1e4
    quick = change_scores(x, discount=discount)
    monkeypatch.setattr("linkdrift_core.changefinder.bank.WINDOW", None)
    general = change_scores(x, discount=discount)
    np.testing.assert_allclose(quick[:2], general[:2], rtol=2e-3, atol=2e-3)
    np.testing.assert_array_equal(quick.warming, general.warming)


def test_the_change_score_has_no_unit():
    x = traffic(2)
    np.testing.assert_allclose(change_scores(x * [8e9, 1e-9]).change, change_scores(x).change, atol=1e-6)


def test_scores_depend_on_neither_batching_nor_other_series():
    x = np.hstack([traffic(1), traffic(1, seed=1)])
    bank = ChangeFinder(series=2)
    by_tick = np.array([bank.update(tick).change for tick in x[:100]])
    at_once = bank.update(x[100:].ravel(), rows=np.tile([0, 1], 200)).change.reshape(-1, 2)
    np.testing.assert_array_equal(np.vstack([by_tick, at_once]).T, [change_scores(each).change for each in x.T])


def test_scores_warm_for_one_memory_and_skip_gaps():
    x = traffic(1)[:, 0]
    whole, gappy = change_scores(x), change_scores(np.insert(x, 200, [np.nan, np.inf]))
    assert whole.warming.tolist() == [True] * (SETTLE + 50) + [False] * (250 - SETTLE)
    assert gappy.warming[200:202].all()
    np.testing.assert_array_equal(np.delete(gappy.change, [200, 201]), whole.change)


@given(st.lists(st.tuples(st.floats(), st.integers(1, 40)), min_size=1, max_size=12), st.sampled_from([0, 1, 1500]))
def test_scores_stay_finite(stretches, ratio):
    x = np.repeat(*zip(*stretches, strict=True))
    with np.errstate(all="ignore"):
        pair = np.column_stack([x, x * ratio])
    for points in (x[:, None], pair):
        assert np.isfinite(unrolled(points)).all()
        for loss in ("log", "quadratic"):
            assert np.isfinite(change_scores(points, orders=(3, 2), loss=loss)[:2]).all()


def test_a_change_in_the_packet_size_shows_only_in_the_pair():
    random = np.random.default_rng(0)
    packets = 1000 + 100 * random.normal(size=800)
    octets = packets * (np.where(np.arange(800) < 600, 800, 830) + 2 * random.normal(size=800))
    assert change_scores(np.column_stack([octets, packets])).change[600:620].max() > 50
    assert change_scores(octets).change[600:620].max() < 5


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: ChangeFinder(discount=1),
        lambda: ChangeFinder(window=0),
        lambda: ChangeFinder(loss="absolute"),
        lambda: ChangeFinder(series=2).update([1, 2, 3]),
        lambda: ChangeFinder(series=2).update([1], rows=[2]),
        lambda: ChangeFinder(metrics=2).update([1, 2, 3]),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(InputError):
        misuse()


def test_change_points_find_an_early_jump_and_a_fall_in_noise_across_a_gap():
    time = np.arange(900)
    x = np.random.default_rng(0).normal(size=900) * np.where(time < 600, 1, 0.1) + 10 * (time >= 15)
    x[300:350] = np.nan
    np.testing.assert_allclose(change_points(x), [15, 600], atol=2)


@pytest.mark.parametrize("x", [[], [1, 2], np.ones(100), np.arange(100), np.full(50, np.nan), traffic(2, 2000)[:1000]])
def test_change_points_find_none_where_there_is_none(x):
    assert change_points(x).tolist() == []
