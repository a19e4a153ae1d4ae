import pytest

import slsbook as sls

CHAIN = sls.example("paper").system


def test_regions_and_delays_in_hops():
    ring = sls.Network(sls.ring(9).system, sls.NetworkSettings(delay_per_hop=0.5, radius=1))
    assert (ring.local[0], ring.share[0], ring.receive[0]) == ([0, 1, 8], [0, 1, 2, 7, 8], [0, 1, 2, 7, 8])
    assert [ring.delay(j, 0) for j in range(9)] == [0, 1, 1, 2, 2, 2, 2, 1, 1]
    assert len(sls.Network(sls.grid(5, 5).system, sls.NetworkSettings()).local[12]) == 13


def test_a_delay_is_not_rounded_up_by_float_error():
    assert sls.Network(sls.chain(60).system, sls.NetworkSettings(delay_per_hop=0.14)).delay(50, 0) == 7


def test_explicit_regions_and_delays_may_be_lopsided():
    delays = [[2 * max(j - i, 0) + max(i - j, 0) for i in range(5)] for j in range(5)]
    share = [[1, 2, 3], [0, 2], [1, 3], [2, 4], [3]]
    given = {"delays": delays, "local_regions": [[1, 2], [], [], [], [3]], "share_regions": share}
    network = sls.Network(CHAIN, sls.NetworkSettings(**given))
    assert (network.delay(2, 0), network.delay(0, 2)) == (4, 2)
    assert (network.local[0], network.receive[3]) == ([0, 1, 2], [0, 2, 3, 4])
    assert sls.check_theorem2(sls.simulate(sls.example("paper").replace(steps=7, **given))).holds


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"radius": 2, "share_radius": 1}, "share_radius is too small for the region"),
        ({"radius": 0, "share_radius": 0}, "needs the state of node"),
        ({"delays": [[1] * 5] * 5}, "diagonal"),
        ({"delays": [[0]]}, "delays must have shape"),
        ({"local_regions": [[7]] * 5}, "out of range"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(sls.InputError, match=words):
        sls.Network(CHAIN, sls.NetworkSettings(**settings))
