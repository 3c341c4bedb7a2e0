"""A table of uncertain sites, given or from wind and solar units, as noise for a horizon."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cached_property
from math import isclose
from types import MappingProxyType

import numpy as np
import pandas as pd
from scipy.special import exprel

from ccopf.core.arguments import DEFAULT_HORIZON_H, as_list, check_number, format_hours
from ccopf.core.cache import Cache
from ccopf.core.calls import checked, public_call
from ccopf.core.notes import collected_notes, listing, warn
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.grid.roles import is_renewable, plain_carrier
from ccopf.grid.schema import SITES, conform, refuse_rows
from ccopf.laws.correlation import carried_correlation, checked_correlation
from ccopf.laws.farms import Ties
from ccopf.laws.noise import Noise
from ccopf.laws.process.law import OrnsteinUhlenbeck

# Wind forecast errors as shares of capacity, by horizon in hours (Nesti, Nair and Zwart, 2019).
DEFAULT_ERROR: Mapping[float, float] = MappingProxyType({5 / 60: 0.01, 0.25: 0.018, 1.0: 0.04})
# Horizons that differ by less than this share are the same.
_SAME_HORIZON = 1e-3


@public_call
def renewable_sites(
    grid: Grid, *, share: float, carriers: Iterable[str] | None = None
) -> pd.DataFrame:
    """Uncertain sites at the buses with wind and solar generators in service.

    The errors of the generators at one bus move together.

    Args:
        grid: A grid whose generators have a `carrier`.
        share: The standard deviation as a share of the available power (`max_mw`), above 0 and at
            most 1.
        carriers: The uncertain carriers, in any letter case. By default, those that name wind or
            solar power, which a warning lists.

    Returns:
        A table for `Sites`: by bus, `std_mw` and the `carriers` that the site holds.

    Raises:
        InputError: The share is out of range, no such generator has power available, or one has no
            upper limit.
    """
    check_share(share)
    running = network_of(grid).generators.in_service
    generators = grid.generators
    if "carrier" not in generators or generators["carrier"].isna().all():
        raise InputError(
            "The generators have no carriers, so wind and solar cannot be told from the rest; "
            "add a column 'carrier', or give a table of sites."
        )
    chosen = _chosen_carriers(list(generators["carrier"].dropna().unique()), carriers)
    units = generators[running & generators["carrier"].isin(chosen) & (generators["max_mw"] > 0)]
    if units.empty:
        raise InputError(
            f"No generator of carrier {listing(chosen)} is in service with power available; "
            "choose other carriers or another snapshot."
        )
    if (unlimited := np.isinf(units["max_mw"])).any():
        raise InputError(
            f"Generator {listing(units.index[unlimited])} has no upper limit; give it a max_mw."
        )
    by_bus = units.groupby("bus", sort=False)
    held = by_bus["carrier"].agg(lambda names: ", ".join(map(str, names.unique())))
    return pd.DataFrame({"std_mw": share * by_bus["max_mw"].sum(), "carriers": held})


def check_share(share: float) -> None:
    if check_number(share, "The error share") > 1:
        raise InputError(
            f"An error share of {share:g} is more than the available power; "
            f"for {share:g} per cent, write {share / 100:g}."
        )


def _chosen_carriers(present: list[object], wanted: Iterable[str] | None) -> list[object]:
    if wanted is None:
        chosen = [name for name in present if is_renewable(name)]
        if not chosen:
            raise InputError(
                f"No carrier names wind or solar power; choose among {listing(present, 20)}."
            )
        warn(f"The uncertain carriers are taken to be {listing(chosen, 20)}.")
        return chosen
    names = {plain_carrier(name): name for name in as_list(wanted)}
    unknown = [names[name] for name in names if name not in map(plain_carrier, present)]
    if unknown or not names:
        raise InputError(
            f"No generator has carrier '{listing(unknown)}'; choose among {listing(present, 20)}."
        )
    return [name for name in present if plain_carrier(name) in names]


class Sites:
    """A table of uncertain buses, which gives an `OrnsteinUhlenbeck` process for any horizon.

    Args:
        table: By bus, either `std_mw` (the standard deviation of the error at the lead time) or
            `capacity_mw`, and optionally a site's own `reversion_per_h` and `lead_h`. A site is a
            farm if it names a `generator`. Without that column, so is one with a capacity at a bus
            that has wind or solar units.
        lead_h: The lead time in hours at which `std_mw` holds, for sites without their own. The
            process carries the deviation to other horizons. By default it is the horizon of the
            study and, in a sweep, the longest.
        error: For sites with `capacity_mw`: the deviation as a share of the capacity, by horizon in
            hours.
        reversion_per_h: The rate per hour at which errors revert to 0, for sites without their own.
        correlation: The correlation between the sites, labelled by bus. Without it they are
            independent, unless the table carries one: that of a fit does, and so does a sites.csv
            that was read with a correlation.csv beside it.

    Raises:
        InputError: The table is empty, a site has no size or both, or a number is out of range.
    """

    @checked
    def __init__(
        self,
        table: pd.DataFrame,
        *,
        lead_h: float | None = None,
        error: Mapping[float, float] = DEFAULT_ERROR,
        reversion_per_h: float = 1.0,
        correlation: pd.DataFrame | None = None,
    ) -> None:
        self._table = table = conform(table, SITES)
        if table.empty:
            raise InputError(
                "There are no uncertain sites; give a table of bus with std_mw or capacity_mw "
                "(--sites FILE)."
            )
        sized = table[["std_mw", "capacity_mw"]].notna().sum(axis=1).to_numpy()
        refuse_rows(table, sized == 0, "the site has no size; give std_mw or capacity_mw")
        refuse_rows(table, sized == 2, "the site has both std_mw and capacity_mw; keep one")
        has_no_lead = table["lead_h"].to_numpy() == 0
        refuse_rows(table, has_no_lead, "lead_h is 0; give a positive lead time")
        self._lead_h = None if lead_h is None else check_number(lead_h, "The lead time")
        if lead_h is None and not (table["std_mw"].notna() & table["lead_h"].isna()).any():
            # No site needs it, so any lead gives the same process.
            self._lead_h = 1.0
        self._error = {
            check_number(hours, "A horizon of the errors"): _checked_share(share)
            for hours, share in error.items()
        }
        default_rate = check_number(reversion_per_h, "The reversion rate", positive=False)
        self._rates = table["reversion_per_h"].fillna(default_rate)
        self._correlation = (
            carried_correlation(table) if correlation is None else correlation.copy()
        )
        self._noises, self.by_horizon = Cache(), Cache()

    def noise(self, horizon_h: float) -> OrnsteinUhlenbeck:
        """The process to use for a study of this horizon.

        Args:
            horizon_h: The horizon in hours.

        Returns:
            The errors at the sites. The horizon is the lead time of those that have none. If any
            is sized by capacity, they suit this horizon only.

        Raises:
            InputError: A site is sized by capacity and `error` has no share for this horizon, or
                the correlation does not fit the sites.
        """
        check_number(horizon_h, "The horizon")
        if self._lead_h is not None and not self._has_capacities:
            horizon_h = self._lead_h
        return self._noises.get(horizon_h, lambda: self._process(horizon_h))

    @property
    def buses(self) -> pd.Index:
        """The uncertain buses."""
        return self._table.index

    def only(self, buses: pd.Index) -> "Sites":
        """Some of the sites alone.

        Args:
            buses: Those of `buses` to keep.

        Returns:
            Their errors, with the correlation that they have among themselves.
        """
        correlation = self._correlation
        if correlation is not None:
            with collected_notes(held_back=True):
                correlation = pd.DataFrame(checked_correlation(correlation, buses), buses, buses)
        table, rates = self._table.loc[buses], self._rates.loc[buses]
        return self._changed(_table=table, _rates=rates, _correlation=correlation)

    @property
    def _has_capacities(self) -> bool:
        return bool(self._table["capacity_mw"].notna().any())

    @cached_property
    def _ties(self) -> Ties:
        table, generators, carriers = self._table, None, None
        if "generator" in table:
            generators = [() if pd.isna(name) else (name,) for name in table["generator"]]
        if "carriers" in table:
            carriers = [x.split(", ") if isinstance(x, str) else None for x in table["carriers"]]
        capacity_mw = table["capacity_mw"].to_numpy()
        return Ties(table.index, False, generators, carriers, ~np.isnan(capacity_mw), capacity_mw)

    def _changed(self, **attributes: object) -> "Sites":
        sites = copy(self)
        vars(sites).update(attributes, _noises=Cache(), by_horizon=Cache())
        vars(sites).pop("_ties", None)
        return sites

    def _process(self, horizon_h: float) -> OrnsteinUhlenbeck:
        lead_h, capacity = self._lead_h or horizon_h, self._table["capacity_mw"]
        std = self._table["std_mw"] * _carried(self._table, self._rates, lead_h)
        if horizon_h != lead_h:
            at_lead = OrnsteinUhlenbeck(std.fillna(0.0), lead_h, self._rates)
            std = pd.Series(at_lead.covariance(horizon_h).diagonal() ** 0.5, std.index)
        if capacity.notna().any():
            std = (capacity * self._share(horizon_h)).fillna(std)
        noise = OrnsteinUhlenbeck(std, horizon_h, self._rates, correlation=self._correlation)
        noise.stated_ties = self._ties
        if self._has_capacities:
            noise.only_for_h, noise.source = horizon_h, self
        return noise

    def _share(self, horizon_h: float) -> float:
        for hours, share in self._error.items():
            if isclose(hours, horizon_h, rel_tol=_SAME_HORIZON):
                return share
        horizon = format_hours(horizon_h)
        raise InputError(
            f"The sites are sized by capacity, and their error is known for "
            f"{', '.join(map(format_hours, self._error)) or 'no horizon'} but not for {horizon}; "
            f"give its share of capacity, as in --capacity-error {horizon}=0.03."
        )

    def __repr__(self) -> str:
        return f"<{len(self._table)} sites>"


def as_noise(source: Noise | Sites, horizon_h: float) -> Noise:
    if not isinstance(source, Noise | Sites):
        raise InputError(
            f"The noise cannot be a {type(source).__name__}; pass a noise model, such as "
            "ccopf.OrnsteinUhlenbeck(...), or ccopf.Sites(table). For a table of past errors, pass "
            "ccopf.History(table), or give it to simulate_risk."
        )
    if isinstance(source, OrnsteinUhlenbeck) and source.only_for_h is not None:
        return source
    source = _unsized(source)
    if isinstance(source, Sites):
        if source._lead_h is not None or source._has_capacities:
            return source.noise(horizon_h)
        return _sized(source, horizon_h, source.noise)
    if not isinstance(source, OrnsteinUhlenbeck) or source.lead_h is not None:
        return source
    if horizon_h == DEFAULT_HORIZON_H:
        return source
    return _sized(source, horizon_h, source.with_default_lead)


def with_default_lead(source: Noise | Sites, lead_h: float) -> Noise | Sites:
    """The same errors, with this lead time wherever they state none."""
    if isinstance(source, OrnsteinUhlenbeck) and source.only_for_h is not None:
        return source
    source = _unsized(source)
    if isinstance(source, Sites) and source._lead_h is None:
        return source._changed(_lead_h=lead_h)
    return source.with_default_lead(lead_h) if isinstance(source, OrnsteinUhlenbeck) else source


def reaching(source: Noise | Sites, horizon_h: float) -> Noise:
    """`as_noise` for a horizon that was not chosen with the sites in mind.

    If their share of capacity is not known for it, that of the next longer horizon serves.
    """
    source = _unsized(source)
    if isinstance(source, Sites) and source._has_capacities:
        longer = [hours for hours in source._error if hours > horizon_h * (1 - _SAME_HORIZON)]
        if longer and not isclose(min(longer), horizon_h, rel_tol=_SAME_HORIZON):
            warn(
                f"The sites' error is not known for {format_hours(horizon_h)}, so the larger one "
                f"for {format_hours(min(longer))} is used; --capacity-error gives another."
            )
            shares = {horizon_h: source._error[min(longer)]}
            source = source._changed(_error=source._error | shares)
    return as_noise(source, horizon_h)


def _sized(
    source: Sites | OrnsteinUhlenbeck,
    horizon_h: float,
    process_for: Callable[[float], OrnsteinUhlenbeck],
) -> OrnsteinUhlenbeck:
    """The process for a horizon. It keeps its source, so that it follows a change of horizon."""

    def process() -> OrnsteinUhlenbeck:
        noise = copy(process_for(horizon_h))
        noise.source = source
        return noise

    return source.by_horizon.get(horizon_h, process)


def _unsized(law: Noise | Sites) -> Noise | Sites:
    source = law.source if isinstance(law, OrnsteinUhlenbeck) else None
    return source if isinstance(source, Noise | Sites) else law


def _carried(table: pd.DataFrame, rates_per_h: pd.Series, lead_h: float) -> pd.Series:
    """The factor that takes each deviation from its row's own lead time to `lead_h`."""
    own_h = table["lead_h"].fillna(lead_h)
    wanted, own = (hours * exprel(-2 * rates_per_h * hours) for hours in (lead_h, own_h))
    return pd.Series(np.sqrt(wanted / own))


def _checked_share(share: float) -> float:
    if check_number(share, "An error share", positive=False) > 1:
        raise InputError(
            f"An error share of {share:g} is more than the whole capacity; "
            f"for {share:g} per cent, write {share / 100:g}."
        )
    return share
