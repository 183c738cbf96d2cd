import numpy as np
import pandas as pd
import pytest

from benchmarks.fleets import simulate
from benchmarks.real.__main__ import of_fleet, scored
from benchmarks.real.settings import SETTINGS, Measured

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")


@pytest.fixture
def folder(tmp_path):
    simulate("gamma", units=12, readings=20, span=16.0).to_frame().to_csv(tmp_path / "wear.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("setting", SETTINGS)
def test_every_question_is_about_units_that_still_run(folder, setting):
    questions = list(SETTINGS[setting](Measured.read(folder / "wear.csv", 8.0, 1, {})))
    assert questions
    for question in questions:
        assert (question.histories.last(question.histories.time) < question.lives).all()
        assert (question.histories.value < 8).all()


def test_a_miss_costs_twenty_times_its_distance():
    found = scored(np.exp([-0.1, 0.1]), np.exp([0.2, 0.4]), 1.0)
    assert found["score"].tolist() == pytest.approx([0.3, 2.3])
    assert found["early"].tolist() == [False, True]


def test_the_readings_help_the_regression_to_beat_the_age_alone(folder):
    rows = pd.DataFrame(of_fleet(folder, ["rivals"], ("mature", {"name": "wear", "threshold": "8"})))
    scores = rows.set_index("method")["score"]
    assert scores["regression"] < scores["age_only"]
