"""The AC power flow: Newton's method from lightsim2grid, one island at a time, from good starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ccopf.ac.model import ACModel, Phasors
from ccopf.core.arguments import import_extra
from ccopf.core.arrays import Floats, Ints, picker
from ccopf.core.notes import listing

# Admittances that tie a bus to its set point or, faintly, to 1 per unit where no other bus does.
_FIRM_PU, _FAINT_PU = 1e9, 1e-6
_MISMATCH_PU = 1e-8
_MOST_STEPS = 30
_MOST_LOSS_ROUNDS = 40
# The equations also have solutions with collapsed voltages, at which no grid runs.
_COLLAPSED_PU = 0.5
# An island whose injections are all below this is not energised.
_IDLE_MW = 1e-6


def guesses(model: ACModel, injection_mw: Floats, start_pu: Phasors | None) -> Iterator[Phasors]:
    """The most promising first; each is computed only if the one before it fails."""
    if start_pu is not None:
        yield start_pu
    dc_phase = np.exp(1j * _dc_angles(model, injection_mw))
    yield _idle_magnitudes(model) * dc_phase
    yield model.filed_voltage_pu * dc_phase
    yield model.filed_voltage_pu * np.exp(1j * model.filed_angle_rad)


def _dc_angles(model: ACModel, injection_mw: Floats) -> Floats:
    network = model.network
    across = network.flows(injection_mw) * network.reactance_rad_per_mw + network.shift_rad
    free = network.equations.free_buses
    incidence, angles = network.incidence[:, free], np.zeros(len(injection_mw))
    if len(free):
        angles[free] = spsolve((incidence.T @ incidence).tocsc(), incidence.T @ across)
    return angles


def _idle_magnitudes(model: ACModel) -> Floats:
    """The voltages that set points and taps give without load: least Σ |y| (V_from/tap − V_to)².

    Equal voltages would drive huge currents through short branches beside a tap or a generator.
    """
    count, (starts, ends) = len(model.set_point_pu), model.ends
    drop = picker(starts, count, 1 / model.tap) - picker(ends, count)
    series = sparse.diags_array(np.abs(model.end_admittances[0, 1]) * model.tap)
    pull = np.where(np.isnan(model.set_point_pu), _FAINT_PU, _FIRM_PU)
    matrix = (drop.T @ series @ drop + sparse.diags_array(pull)).tocsc()
    return np.atleast_1d(spsolve(matrix, pull * np.nan_to_num(model.set_point_pu, nan=1.0)))


@dataclass(frozen=True, eq=False)
class ACFlow:
    """A solution. Buses that are not energised have a voltage of 0."""

    model: ACModel
    voltage_pu: Phasors
    # What each bus gives to the branches and to its shunt.
    injection_mva: Phasors
    notes: tuple[str, ...]

    @cached_property
    def end_mva(self) -> Phasors:
        return self.model.end_power_mva(self.voltage_pu)

    @cached_property
    def mva(self) -> Floats:
        """Each branch's apparent power, at the end where it is larger."""
        return np.asarray(np.abs(self.end_mva).max(axis=0))

    @cached_property
    def end_load_mva(self) -> Phasors:
        """`end_mva` as it counts against the rating. A current counts at its rated voltage."""
        rated_pu, actual_pu = self.model.rated_voltage_pu, np.abs(self.voltage_pu[self.model.ends])
        factor = rated_pu / np.where(actual_pu > 0, actual_pu, 1.0)
        return np.asarray(self.end_mva * np.where(np.isnan(rated_pu), 1.0, factor))

    @cached_property
    def load_mva(self) -> Floats:
        """What each branch's rating must cover, at the end where that is more."""
        return np.asarray(np.abs(self.end_load_mva).max(axis=0))

    @cached_property
    def active_mw(self) -> Floats:
        """Each branch's active power from its from bus to its to bus: the mean of the two ends."""
        return np.asarray((self.end_mva[0] - self.end_mva[1]).real / 2)

    @cached_property
    def signed_mva(self) -> Floats:
        """`load_mva` in the direction of the active power: what stands in for the DC flow."""
        return np.where(self.active_mw < 0, -self.load_mva, self.load_mva)


def newton_solver() -> Any:
    """A new solver, or an `InputError` that says how to install it."""
    return import_extra("lightsim2grid.algorithm", extra="ac", needed_by="AC flow").NR_KLU()


def solve_flow(
    model: ACModel, injection_mw: Floats, start_pu: Phasors | None = None
) -> ACFlow | None:
    """The AC flow for a DC model's balanced injections, or None if none is found.

    Generators hold their set points whatever reactive power that takes, and cover the losses on
    top of their injections, in the model's shares.
    """
    network = model.network
    admittance = network.cache.get((model, "admittance"), model.bus_admittance)
    # The DC injections count a shunt's conductance as load; here it is part of the admittance.
    wanted_mva = injection_mw + model.shunt_mva.real + 1j * model.fixed_mvar
    wanted_pu = np.asarray(wanted_mva / model.base_mva, dtype=complex)
    voltage_pu, unheld = np.zeros(len(wanted_pu), dtype=complex), []
    is_held = ~np.isnan(model.set_point_pu)
    for number in np.unique(network.island[is_held | (np.abs(injection_mw) > _IDLE_MW)]):
        buses = np.flatnonzero(network.island == number)
        set_point_pu = model.set_point_pu[buses]
        if not is_held[buses].any():
            unheld.append(network.references[number])
            set_point_pu[buses == unheld[-1]] = model.filed_voltage_pu[unheld[-1]]
        island = _Island(admittance[buses][:, buses], set_point_pu, model.loss_share[buses])
        for guess_pu in guesses(model, injection_mw, start_pu):
            if (found_pu := island.solve(wanted_pu[buses], guess_pu[buses])) is not None:
                voltage_pu[buses] = found_pu
                break
        else:
            return None
    note = (
        f"No generator holds a voltage in the island of bus {listing(network.buses[unheld])}, so "
        "the AC flow holds that bus at its filed voltage, or at 1 per unit."
    )
    injection_mva = model.base_mva * voltage_pu * (admittance @ voltage_pu).conj()
    return ACFlow(model, voltage_pu, injection_mva, (note,) if unheld else ())


class _Island:
    """V (Y V)* = S + share · losses, but for the reactive power of the buses that are held."""

    def __init__(
        self, admittance: "sparse.csc_array[np.complex128]", set_point_pu: Floats, share: Floats
    ) -> None:
        self._admittance, self._set_point_pu = sparse.csc_matrix(admittance), set_point_pu
        self._is_held = is_held = ~np.isnan(set_point_pu)
        self._share = share if share.any() else is_held / is_held.sum()
        # The library spreads losses over held buses only. `solve` gives the others their part.
        weights = self._share * is_held if self._share[is_held].any() else is_held * 1.0
        self._weights = weights / weights.sum()
        self._kinds: list[Ints] = [
            np.flatnonzero(kind) for kind in (weights > 0, is_held & (weights == 0), ~is_held)
        ]

    def solve(self, wanted_pu: Phasors, guess_pu: Phasors) -> Phasors | None:
        """The voltages, once they meet the equations as they are computed afresh."""
        magnitude = np.where(self._is_held, self._set_point_pu, np.abs(guess_pu))
        voltage_pu = magnitude * np.exp(1j * np.angle(guess_pu))
        (slack, pv, pq), losses_pu = self._kinds, 0.0
        for _ in range(_MOST_LOSS_ROUNDS):
            solver, power_pu = newton_solver(), wanted_pu + losses_pu * self._share
            problem = self._admittance, voltage_pu, power_pu, slack, self._weights, pv, pq
            if not solver.compute_pf(*problem, _MOST_STEPS, _MISMATCH_PU):
                return None
            voltage_pu = np.array(solver.get_V())
            surplus_pu = voltage_pu * (self._admittance @ voltage_pu).conj() - wanted_pu
            losses_pu = surplus_pu.real.sum()
            mismatch = np.append(surplus_pu.real - losses_pu * self._share, surplus_pu.imag[pq])
            if np.abs(mismatch).max() < 10 * _MISMATCH_PU:
                return voltage_pu if np.abs(voltage_pu).min() > _COLLAPSED_PU else None
        return None
