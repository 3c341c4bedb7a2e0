"""Whatever a span's periods need can be sent to other processes, and gives the same there."""

import pandas as pd
import pytest

import ccopf
from ccopf.regions import Individual, Joint, Temperature

pytestmark = pytest.mark.slow
GRID = ccopf.load_grid("rts-gmlc")
SPAN = {"start": "2020-11-09 00:00", "end": "2020-11-09 02:00"}


def history():
    return ccopf.History.from_output(ccopf.read_series("rts-gmlc").iloc[:12_000])


CASES = {
    "farms on a history": lambda: (Joint(history(), 0.05), False),
    "heat on a history": lambda: (Temperature(history(), 0.05), False),
    "one moment": lambda: (Joint(history().like("2020-02-10"), 0.05), False),
    "available power": lambda: (Individual(ccopf.Renewables(0.05), 0.05), False),
    "outages": lambda: (Individual(ccopf.Sites(GRID.sites), 0.05), ccopf.Security([3, 8])),
}


@pytest.mark.parametrize("case", CASES)
def test_a_schedule_is_the_same_on_two_workers(case):
    region, n_1 = CASES[case]()
    alone, shared = (ccopf.schedule(GRID, region, n_1=n_1, workers=n, **SPAN) for n in (1, 2))
    pd.testing.assert_frame_equal(shared.periods, alone.periods)


def test_what_a_measure_is_worth_is_the_same_on_two_workers():
    region = Joint(history(), 0.05)
    alone, shared = (
        ccopf.worth(GRID, region, sites=1, branches=1, workers=n, **SPAN) for n in (1, 2)
    )
    assert len(alone.measures)
    pd.testing.assert_frame_equal(shared.measures, alone.measures)
