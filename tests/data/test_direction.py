import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.data.direction import wear_sign

AGES = np.arange(5) * 3.0


def lines(starts, rate, ages=AGES, noise=0.002, mirror=1):
    rng = np.random.default_rng(0)
    value = (
        np.array(starts)[:, None] + np.reshape(rate, (-1, 1)) * ages + rng.normal(0, noise, (len(starts), len(ages)))
    )
    unit = np.repeat(np.arange(len(starts)), len(ages))
    return bd.Fleet.from_arrays(unit, np.tile(ages, len(starts)), mirror * value.ravel())


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("thin", [0, 1, 3, 4, 5])
def test_the_movement_decides_where_first_readings_lie_on_both_sides(thin, mirror):
    fleet = lines([0.28] * thin + [0.5] * (6 - thin), -0.009, mirror=mirror)
    assert wear_sign(fleet, 0.3 * mirror) == -mirror


@pytest.mark.parametrize(
    ("fleet", "limit"),
    [(lines([0.28] * 6, -0.009), 0.3), (lines([100] * 6, 0.1), 70), (lines([0.6], 0.02, AGES[:2]), 0.5)],
)
def test_readings_that_all_move_away_from_the_limit_are_refused(fleet, limit):
    with pytest.raises(bd.DataError, match=r"failed already or they improve.*direction="):
        wear_sign(fleet, limit)
    assert wear_sign(fleet, limit, "up") == 1
    assert wear_sign(fleet, limit, usual="down") == -1


def test_a_bad_first_cell_does_not_make_improving_units_failed():
    fleet = lines([100] * 6, 0.1)
    fleet.value[0] = 0
    with pytest.raises(bd.DataError, match="direction="):
        wear_sign(fleet, 70.0)


def test_what_shows_that_improving_units_are_sound():
    ages = np.arange(11.0)
    rising = lines([100] * 6, 0.1, ages)
    turned = bd.Fleet.from_arrays(rising.owner, rising.time, 104 - (rising.time - 6.8) ** 2 / 12)
    assert wear_sign(turned, 70.0) == -1
    assert wear_sign(rising, 70.0, start=100) == -1
    assert wear_sign(rising.with_records(["0"], 12), 70.0) == -1
    assert wear_sign(lines([100] * 9, [0.1] * 8 + [-4], ages), 70.0) == -1


def test_flat_readings_wear_towards_the_limit_unless_they_straddle_it():
    assert wear_sign(lines([5] * 6, 0.0, noise=0), 10.0) == 1
    assert wear_sign(lines([5] * 6, 0.0, noise=0.1), 1.0) == -1
    with pytest.raises(bd.DataError, match="both sides of the limit 10"):
        wear_sign(lines([5, 15] * 3, 0.0, noise=0), 10.0)


def test_each_units_own_limit_and_none():
    fleet = lines([0.5] * 6, -0.009)
    limits = np.array([0.6, 0.6, 0.6, 0.6, 0.3, 0.3])
    assert wear_sign(fleet, limits) == wear_sign(fleet, limits[fleet.owner]) == wear_sign(fleet, None) == -1
    with pytest.raises(bd.DataError, match="below their limits"):
        wear_sign(fleet, limits + 0.25)


def test_the_usual_direction_yields_to_readings_that_approach_the_limit():
    assert wear_sign(lines([0.1] * 3, 0.009), 0.3, usual="down") == 1
    assert wear_sign(lines([0.28] * 3, 0.0), 0.3, usual="down") == -1


def test_specimens_make_one_history():
    whole = lines([0.6] * 4, 0.01)
    specimens = bd.Fleet.from_arrays(np.arange(20), whole.time, whole.value)
    assert wear_sign(specimens, 0.65) == wear_sign(specimens, 2.0) == wear_sign(specimens, None) == 1
    with pytest.raises(bd.DataError, match=r"begin above the limit 0\.5 and rise"):
        wear_sign(specimens, 0.5)


def test_each_position_is_a_history():
    tracks = lines([0.28, 0.27, 0.5], -0.002, noise=0)
    table = pd.DataFrame({"unit": "pipe", "spot": tracks.owner, "time": tracks.time, "value": tracks.value})
    assert wear_sign(bd.read_fleet(table, position="spot"), 0.3) == -1


def test_a_lone_units_bad_first_cell_does_not_decide():
    fleet = lines([100], -0.5)
    fleet.value[0] = 0
    assert wear_sign(fleet, 70.0) == -1


@pytest.mark.parametrize("bad_when_new", [0, 2])
def test_a_fleet_that_mostly_improves_is_sound_if_some_units_break_through(bad_when_new):
    fleet = lines([60] * (20 - bad_when_new) + [25] * bad_when_new, 0.5)
    fleet.value[fleet.offsets[1:3] - 1] = 20
    assert wear_sign(fleet, 35.0) == -1
