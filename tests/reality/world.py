"""Small random power systems, and what really happens to a plan in them. Nothing here uses ccopf.

Buses, lines, units and sites are counted from 0. No bus stands for an outside grid.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_STEPS = 48
# 0.5826 = −ζ(½) / √(2π): between two looks, a path gets so many of a step's deviations further.
_BETWEEN_LOOKS = 0.5826
_TOLERANCE_MW = 1e-4


class Unit(NamedTuple):
    bus: int
    min_mw: float
    max_mw: float
    cost_per_mwh: float
    cost_per_mw2h: float
    carrier: str


class Plan(NamedTuple):
    """One period: its loads by bus, and each unit's output and share."""

    load_mw: np.ndarray
    output_mw: np.ndarray
    shares: np.ndarray


class Link(NamedTuple):
    """It brings `sent_mw`, and the error of the first site, from an island to that site's bus."""

    sent_mw: float
    max_mw: float
    efficiency: float


@dataclass(frozen=True)
class World:
    load_mw: np.ndarray
    ends: np.ndarray
    reactance_pu: np.ndarray
    rating_mw: np.ndarray
    thermal_h: np.ndarray
    units: list[Unit]
    sites: np.ndarray
    std_mw: np.ndarray
    rates_per_h: np.ndarray
    correlation: np.ndarray
    link: Link | None

    def column(self, name):
        return np.array([getattr(unit, name) for unit in self.units])


def flows_per_mw(ends, reactance_pu):
    """Lines × buses, for injections that sum to 0."""
    incidence = np.eye(ends.max() + 1)[ends[:, 0]] - np.eye(ends.max() + 1)[ends[:, 1]]
    weighted = incidence / reactance_pu[:, None]
    return weighted @ np.linalg.pinv(incidence.T @ weighted)


def draw_world(seed):
    """The first bus has only wind, the cheap units are full, and the lines have little to spare."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4, 8))
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, count)]
    ends = np.array(ends + [rng.choice(count, 2, replace=False) for _ in range(2)])
    reactance_pu, load_mw = rng.uniform(0.05, 0.3, len(ends)), rng.uniform(20, 60, count)
    total_mw, curvature = load_mw.sum(), rng.choice([0, 0.05])
    units = [
        Unit(int(bus), rng.choice([0, 0.2]) * size, size, rng.uniform(10, 60), curvature, "gas")
        for bus, size in zip(
            rng.integers(1, count, 4), rng.uniform(0.3, 0.5, 4) * total_mw, strict=True
        )
    ]
    injection_mw = -load_mw
    np.add.at(injection_mw, [unit.bus for unit in units], 0.8 * total_mw / 4)
    injection_mw[0] += 0.2 * total_mw
    units.append(Unit(0, 0.0, 0.2 * total_mw, 0.0, 0.0, "wind"))
    units.append(Unit(count - 1, 0.0, 1e4, 1e3, 0.0, "load shedding"))
    sites = rng.choice(count, 3, replace=False)
    std_mw, together = rng.uniform(1, 5, 3), rng.choice([0, 0.6])
    flow_mw = flows_per_mw(ends, reactance_pu) @ injection_mw
    return World(
        load_mw,
        ends,
        reactance_pu,
        rating_mw=np.abs(flow_mw) + rng.uniform(12, 25, len(ends)),
        thermal_h=rng.choice([0.1, 0.5], len(ends)),
        units=units,
        sites=sites,
        std_mw=std_mw,
        rates_per_h=rng.choice([0.0, 1.0, 3.0], 3) if rng.random() < 0.5 else np.ones(3),
        correlation=together + (1 - together) * np.eye(3),
        link=Link(20.0, 20 + 6 * std_mw[0], 0.9) if rng.random() < 0.3 else None,
    )


def error_paths(world, hours, steps, paths, rng):
    """Times × paths × sites, from 0 to the deviations `std_mw`; and a step's covariance."""

    def growth(rate, time):
        return np.where(rate > 0, -np.expm1(-rate * time) / np.where(rate > 0, rate, 1), time)

    rates, step_h = world.rates_per_h, hours / steps
    strength = world.std_mw / np.sqrt(growth(2 * rates, hours))
    covariance = np.outer(strength, strength) * world.correlation
    covariance *= growth(np.add.outer(rates, rates), step_h)
    errors_mw = rng.standard_normal((steps + 1, paths, 3)) @ np.linalg.cholesky(covariance).T
    errors_mw[0] = 0
    for step in range(steps):
        errors_mw[step + 1] += np.exp(-rates * step_h) * errors_mw[step]
    return errors_mw, covariance


def respond(world, plan, total_mw):
    """The units' outputs. What one cannot give, the gas units with room make up while they can."""
    least, most = world.column("min_mw"), world.column("max_mw")
    is_gas = world.column("carrier") == "gas"
    output_mw = np.clip(plan.output_mw - total_mw[..., None] * plan.shares * is_gas, least, most)
    lacking_mw = plan.output_mw.sum() - total_mw - output_mw.sum(axis=-1)
    is_short = np.abs(lacking_mw) > _TOLERANCE_MW
    held_mw, lacking_mw = output_mw[is_short], lacking_mw[is_short, None]
    room_mw = np.where(lacking_mw > 0, most - held_mw, held_mw - least) * is_gas
    used = lacking_mw / np.maximum(room_mw.sum(axis=1, keepdims=True), np.abs(lacking_mw))
    output_mw[is_short] += used * room_mw
    return output_mw


def run(world, plans, hours, event, paths, seed=0):
    """Periods × 3: how often a line overloads while reserves hold, one runs out, and both happen.

    The errors start at 0 in each period. The lines start at their steady temperatures, and keep
    their heat.
    """
    rng, count = np.random.default_rng(seed), len(world.load_mw)
    per_mw = flows_per_mw(world.ends, world.reactance_pu) / world.rating_mw[:, None]
    arrives = np.array([world.link.efficiency if world.link else 1.0, 1.0, 1.0])
    of_sites, of_units = per_mw[:, world.sites] * arrives, per_mw[:, world.column("bus")]
    brought_mw = np.eye(count)[world.sites[0]] * (world.link.sent_mw if world.link else 0)
    kept, temperature, found = np.exp(-hours / _STEPS / world.thermal_h), None, []
    steps = 1 if event == "static" else _STEPS
    for plan in plans:
        errors_mw, step_covariance = error_paths(world, hours, steps, paths, rng)
        unseen = _BETWEEN_LOOKS * (event != "static") * np.linalg.cholesky(step_covariance)
        total_mw = errors_mw @ arrives
        loading = errors_mw @ of_sites.T + respond(world, plan, total_mw) @ of_units.T
        loading += per_mw @ (arrives[0] * brought_mw - plan.load_mw)

        if event == "temperature":
            temperature = loading[0] ** 2 if temperature is None else temperature
            hottest = temperature
            for heating in (loading[1:] ** 2 + loading[:-1] ** 2) / 2:
                temperature = kept * temperature + (1 - kept) * heating
                hottest = np.maximum(hottest, temperature)
            overloads = hottest > 1 + 1e-5
        else:
            moves = of_sites - np.outer(of_units @ plan.shares, arrives)
            peak = np.abs(loading).max(axis=0) + np.linalg.norm(moves @ unseen, axis=1)
            overloads = peak > 1 + 1e-5

        is_short = _lacks_reserve(world, plan, _extremes(errors_mw, arrives, unseen))
        if world.link:
            sent_mw = world.link.sent_mw + _extremes(errors_mw, np.eye(3)[0], unseen)
            is_short |= (sent_mw[0] < 0) | (sent_mw[1] > world.link.max_mw)
        is_over = overloads.any(axis=1)
        found.append(np.mean([is_over & ~is_short, is_short, is_over & is_short], axis=1))
    return np.array(found)


def _extremes(errors_mw, weights, unseen):
    """2 × paths: the least and the greatest value of a weighted sum of the errors."""
    total_mw, further_mw = errors_mw @ weights, np.linalg.norm(weights @ unseen)
    return np.array([total_mw.min(axis=0) - further_mw, total_mw.max(axis=0) + further_mw])


def _lacks_reserve(world, plan, total_mw):
    """Only gas units can follow a share, and only within their limits."""
    asked_mw = plan.output_mw - total_mw[..., None] * plan.shares
    given_mw = np.clip(asked_mw, world.column("min_mw"), world.column("max_mw"))
    given_mw = np.where(world.column("carrier") == "gas", given_mw, plan.output_mw)
    lacking_mw = plan.output_mw.sum() - total_mw - given_mw.sum(axis=-1)
    return (np.abs(lacking_mw) > _TOLERANCE_MW).any(axis=0)
