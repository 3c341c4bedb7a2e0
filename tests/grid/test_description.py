from ccopf import describe_grid
from tests.grids import make_grid


def test_rows_are_counted_apart_from_what_is_in_service():
    grid = make_grid(
        {"a": 10, "b": 20, "c": 30, "d": 40, "e": 5, "f": 7},
        [("a", "b", 0.1, 50), ("c", "d", 0.1, 0), ("d", "e", 0.1, 9), ("e", "f", 0.1, 9)],
        [("a", 100, 20), ("d", 60, None), ("f", 1, 5)],
        notes=["Storage was left out."],
    )
    grid = grid.replace(buses=grid.buses.assign(in_service=[True] * 5 + [False], shunt_mw=1))
    description = describe_grid(grid)
    expected = {"buses": 6, "branches": 4, "generators": 3, "load_mw": 112, "demand_mw": 110}
    expected |= {"islands": 2, "rated_branches": 2, "capacity_mw": 160, "branches_in_service": 3}
    assert expected.items() <= description.summary().items()
    assert description.summary()["generators_without_cost"] == 1
    assert description.islands.T.to_dict("list") == {"d": [3, 78, 60], "a": [2, 32, 100]}
    assert description.notes[0] == "Storage was left out."
    assert "no reference bus" in description.notes[1]
