"""Random splits that depend on the rows' keys and the seed, never on their order."""

import numpy as np

from sslr.arrays import Floats, Ints, Keys

FOLDS = 5


def _mix(values: Keys) -> Keys:
    """Apply the SplitMix64 finaliser."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def scramble(keys: Keys, *salts: int) -> Keys:
    """Hash each key with the salts. Other salts give unrelated values."""
    state = np.zeros(1, dtype=np.uint64)
    for salt in salts:
        state = _mix(state ^ np.uint64(salt))
    return _mix(_mix(keys) ^ state)


def uniforms(keys: Keys, *salts: int) -> Floats:
    """Draw a number between 0 and 1, ends excluded, from each key alone."""
    return ((scramble(keys, *salts) >> np.uint64(12)) + 0.5) / 2**52


def hashed_folds(keys: Keys, seed: int) -> Ints:
    """Assign each row a fold from its key alone, so that shards need no coordination."""
    return (scramble(keys, seed) % np.uint64(FOLDS)).astype(np.intp)


def shuffled_ranks(keys: Keys, *salts: int) -> Ints:
    """Give each distinct key a random rank from 0. Rows that share a key share a rank."""
    return np.unique(scramble(keys, *salts), return_inverse=True)[1]
