import numpy as np

from netctl._base import draws


def test_integer_and_array_draws_are_the_same():
    assert draws.key(0) == 0xE220A8397B1DCDAF  # SplitMix64's published first output
    keys = draws.keys(3, np.arange(5), 2**40)
    assert keys.tolist() == [draws.key(3, i, 2**40) for i in range(5)]
    assert draws.uniforms(keys, keys[::-1]).tolist() == [
        draws.uniform(int(a), int(b)) for a, b in zip(keys, keys[::-1], strict=True)
    ]


def test_normal_draws_are_white():
    from scipy import stats

    noise = draws.normals(draws.key(1), np.arange(2000), np.arange(20))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert (
        np.abs(np.corrcoef(np.hstack([noise[1:], noise[:-1]]).T) - np.eye(40)).max() < 5 / 2000**0.5
    )
