import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.lagrangian.pair_cache import PairCache

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_a_pair_cache_tells_the_same_in_whatever_order_it_was_asked(seed):
    random = np.random.default_rng(seed)
    costs, columns = random.uniform(0, 100, (12, 9)), np.arange(9)
    instance = Instance(MatrixCosts(costs), np.ones(12), np.full(12, 100.0), 2)
    caps = [np.full(12, 40.0), np.full(12, 50.0), random.uniform(5, 60, 12)]
    for order in itertools.permutations(caps):
        cache = PairCache(instance, columns, np.full(12, 10.0))
        for cap in order:
            assert sorted(cache.below(cap, columns).cost) == sorted(costs[costs < cap[:, None]])
        assert cache.n_pairs == (costs < np.max(caps, axis=0)[:, None]).sum()
