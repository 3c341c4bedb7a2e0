"""PyPSA's cycle formulation on HiGHS. The model is built once, and only its limits change."""

from collections.abc import Iterable

import pypsa

from benchmarks.peers.case import Case, Solve, Vector


def build(case: Case) -> Solve:
    network = _network(case)
    model = network.optimize.create_model(include_objective_constant=False)
    lower, upper = (model.constraints[f"Transformer-fix-s-{side}"] for side in ("lower", "upper"))

    def solve(lower_mw: Vector, upper_mw: Vector) -> Vector | None:
        for side, limit_mw in ((lower, lower_mw), (upper, upper_mw)):
            side.rhs = side.rhs.copy(data=limit_mw.reshape(side.rhs.shape))
        _, condition = model.solve("highs", io_api="direct", output_flag=False)
        if condition != "optimal":
            return None
        return model.variables["Generator-p"].solution.to_numpy().ravel()

    return solve


def _network(case: Case) -> pypsa.Network:
    """Every branch is a transformer, which is PyPSA's branch with a phase shift."""
    network, buses = pypsa.Network(), _names(range(len(case.bus)))
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=case.demand_mw)
    network.add(
        "Transformer",
        _names(range(len(case.branch))),
        bus0=_names(case.branch["F_BUS"]),
        bus1=_names(case.branch["T_BUS"]),
        x=case.reactance_pu,
        s_nom=case.base_mva,
        phase_shift=case.branch["SHIFT"].to_numpy(),
    )
    quadratic, linear, _ = case.cost_terms
    network.add(
        "Generator",
        _names(range(len(case.gen))),
        bus=_names(case.gen["GEN_BUS"]),
        p_nom=1.0,
        p_min_pu=case.gen["PMIN"].to_numpy(),
        p_max_pu=case.gen["PMAX"].to_numpy(),
        marginal_cost=linear,
        marginal_cost_quadratic=quadratic,
    )
    return network


def _names(numbers: Iterable[int]) -> list[str]:
    return [str(number) for number in numbers]
