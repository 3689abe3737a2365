"""Every algorithm in a session."""

import pytest

from oemde_client import Client
from oemde_core import Optimizer
from tests.support import VARIANTS, sphere

BOX = [(-5, 5)] * 3


@pytest.mark.slow
def test_each_follows_the_local_optimizer_across_a_killed_server(own_server):
    def step(pair):
        asked = [optimizer.ask(4) for optimizer in pair]
        assert [c.x.tolist() for c in asked[0]] == [c.x.tolist() for c in asked[1]]
        return asked

    def tell(pair, asked):
        for optimizer, candidates in zip(pair, asked, strict=True):
            for candidate in candidates:
                optimizer.tell(candidate.id, sphere(candidate.x))

    with Client(own_server.address) as client:
        pairs = [
            (Optimizer(BOX, 48, seed=1, **variant), client.create_session(name, BOX, 48, seed=1, **variant))
            for name, variant in VARIANTS.items()
        ]
        for pair in pairs:
            while pair[0].evaluated < 20:
                tell(pair, step(pair))
        under_way = [step(pair) for pair in pairs]
        own_server.restart()
        for pair, asked in zip(pairs, under_way, strict=True):
            local, session = pair
            tell(pair, asked)
            while not local.done:
                tell(pair, step(pair))
            assert (session.done, session.best.value) == (True, local.best.value)
