import numpy as np
import pytest
from bsskit_room import Room

import bsskit
from bsskit.testing import check


def test_keeps_its_promises():
    check(Room(rt60=0.15), examples=15)


def test_geometry_sets_the_delay_between_microphones():
    room = bsskit.create("mixer", "room:rt60=0.15,spacing=0.343,angles=(0,90)")
    arrivals = abs(room.responses(2, 16000, np.random.default_rng(0))).argmax(axis=2)
    assert (arrivals[:, 0] - arrivals[:, 1]).tolist() == [16, 0]  # 1 ms along the line, none across


def test_rt60_sets_the_decay():
    def late_share(rt60):
        energy = Room(rt60=rt60).responses(1, 16000, np.random.default_rng(0))[0, 0] ** 2
        return energy[1600:].sum() / energy.sum()

    assert late_share(0.5) > 10 * late_share(0.2)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("room:distance=9", "distance is too large"),
        ("room:spacing=9", "spacing is too large"),
        ("room:rt60=0.01", "raise rt60"),
        ("room:size=(1,2)", "three lengths"),
        ("room:angles=(10,20,30)", "3 angles for 2 sources"),
        ("room:paths=(10,20,30)", "3 paths for 2 sources"),
        ("room:paths=10", "each source's angles"),
    ],
)
def test_impossible_rooms_are_refused(spec, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.mix(np.ones((2, 100)), 16000, spec)


def test_a_source_follows_its_path():
    clicks = np.zeros((2, 16001))
    clicks[:, [0, 8000, 15000]] = 1
    room = "room:rt60=0.15,spacing=0.343,angles=(90,0),paths=((),(60,60))"
    images = bsskit.mix(clicks, 16000, room).images
    arrivals = np.array([abs(images[..., t : t + 500]).argmax(axis=2) for t in (0, 8000, 15000)])
    assert (arrivals[..., 0] - arrivals[..., 1]).T.tolist() == [[0, 0, 0], [16, 8, 8]]


def test_an_empty_path_stays_in_place():
    sources = np.random.default_rng(0).standard_normal((2, 4000))
    still, walking = (
        bsskit.mix(sources, 16000, Room(rt60=0.15, paths=paths)) for paths in (None, ((), ()))
    )
    assert np.allclose(still.images, walking.images)
