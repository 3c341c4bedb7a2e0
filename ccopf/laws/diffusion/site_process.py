"""One site's drift and noise, from a user's functions, and the errors between which they hold."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ccopf.core.arrays import Flags, Floats
from ccopf.errors import InputError
from ccopf.grid.labels import Label

# A function of the error in MW, written for a number or for an array; or a constant.
Function: TypeAlias = Callable[[Any], Any] | float

# No error is followed beyond this: it is more than the world's generating capacity.
FARTHEST_MW = 1e7
# Where a bound is looked for: at every 2% of distance from the start.
_SCAN_MW = np.concatenate([[0.0], np.geomspace(1e-9, FARTHEST_MW, 1900)])
# So many errors on each side lie 0.2% apart, from 1 kW to the farthest.
_TABULATED = 11_500
# Noise that falls to this share of its starting value, within rounding of a point, is 0 there.
_VANISHED = 1e-3


@dataclass(frozen=True)
class Edge:
    """The last error, on one side, at which the functions hold.

    Either the process cannot pass it, or `fault` says what is wrong with the functions beyond.
    """

    error_mw: float
    fault: str | None = None


class SiteProcess:
    """dX = drift(X) dt + noise(X) dW, from X = 0."""

    def __init__(self, bus: Label, drift: Function, noise: Function) -> None:
        self.bus = bus
        self._functions = {"drift": drift, "noise": noise}
        self._check_start()
        self.edges = self._edge(-1.0), self._edge(1.0)

    def drift(self, errors_mw: Floats) -> Floats:
        """In MW per hour; NaN where the function has no value."""
        return self._evaluate("drift", errors_mw)

    def noise(self, errors_mw: Floats) -> Floats:
        """In MW per √hour; NaN where the function has no value."""
        return self._evaluate("noise", errors_mw)

    def tabulated(self) -> list[object]:
        """The bus, and errors from edge to edge with their drift and noise."""
        away_mw = np.geomspace(1e-3, FARTHEST_MW, _TABULATED)
        lowest, highest = (edge.error_mw for edge in self.edges)
        errors_mw = np.unique(np.clip(np.concatenate([-away_mw, [0.0], away_mw]), lowest, highest))
        return [self.bus, errors_mw, self.drift(errors_mw), self.noise(errors_mw)]

    def confine(self, errors_mw: Floats) -> Floats:
        """The errors, put back on a bound that a finite step has overshot."""
        inside = np.clip(errors_mw, self.edges[0].error_mw, self.edges[1].error_mw)
        for edge in self.edges:
            if edge.fault is not None and (inside == edge.error_mw).any():
                raise self.refusal(edge)
        return inside

    def refusal(self, edge: Edge) -> InputError:
        """The error for a process that can get to a faulty edge."""
        return InputError(
            f"At bus {self.bus}, {edge.fault} at an error of {edge.error_mw:.6g} MW, which the "
            "process can reach; define both functions there, or bound the error by noise that "
            "falls to 0 where the drift points back."
        )

    def _evaluate(self, name: str, errors_mw: Floats) -> Floats:
        function = self._functions[name]
        if not callable(function):
            return np.full(len(errors_mw), float(function))
        with np.errstate(all="ignore"):
            values = _all_at_once(function, errors_mw)
            if values is not None:
                return values
            try:
                return np.array([_one_value(function, error) for error in errors_mw], dtype=float)
            except Exception as error:
                raise InputError(
                    f"The {name} at bus {self.bus} failed ({type(error).__name__}: {error}); give "
                    "a function that takes the error in MW and returns one number."
                ) from error

    def _check_start(self) -> None:
        for name, function in self._functions.items():
            if not callable(function) and not isinstance(function, Real):
                raise InputError(
                    f"The {name} at bus {self.bus} is a {type(function).__name__}; give a "
                    "function of the error in MW, or a number."
                )
            if not np.isfinite(self._evaluate(name, np.zeros(1))[0]):
                raise InputError(
                    f"The {name} at bus {self.bus} is no finite number at the start; give a "
                    "function of the error in MW, which starts at 0."
                )
        drift, noise = self.drift(np.zeros(1))[0], self.noise(np.zeros(1))[0]
        if noise <= 0:
            raise InputError(
                f"The noise at bus {self.bus} is {noise:g} at the start, where the error is 0 MW; "
                "make it positive there, or leave out a site that does not move."
            )
        if abs(drift) > 1e-9 * noise:
            raise InputError(
                f"The drift at bus {self.bus} is {drift:g} MW/h at the start, not 0; write it as a "
                "function of the error, measured from the output at which the drift vanishes."
            )

    def _holds(self, errors_mw: Floats) -> Flags:
        noise = self.noise(errors_mw)
        return np.asarray(np.isfinite(self.drift(errors_mw)) & np.isfinite(noise) & (noise > 0))

    def _edge(self, side: float) -> Edge:
        scan = side * _SCAN_MW
        failing = np.flatnonzero(~self._holds(scan))
        end = failing[0] if len(failing) else len(scan)
        vanished = _VANISHED * self.noise(np.zeros(1))[0]
        touch = self._first_touch(scan[:end], vanished)
        if touch is not None:
            return self._bound(touch)
        if end == len(scan):
            return Edge(scan[-1])
        inside, outside = scan[end - 1 : end], scan[end : end + 1]
        for _ in range(50):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._holds(middle)[0] else (inside, middle)
        if self.noise(outside)[0] <= 0 or self.noise(inside)[0] <= vanished:
            return self._bound(inside[0])
        name = "noise" if np.isfinite(self.drift(outside)[0]) else "drift"
        return Edge(inside[0], f"the {name} stops being a finite number")

    def _bound(self, error_mw: float) -> Edge:
        outward_per_h = self.drift(np.array([error_mw]))[0] / error_mw if error_mw else 0.0
        fault = "the noise vanishes while the drift leads further out"
        return Edge(float(error_mw), fault if outward_per_h > 1e-6 else None)

    def _first_touch(self, scan: Floats, vanished: float) -> float | None:
        """Where the noise first falls to 0 and rises again, as √|x − a| does."""
        noise = self.noise(scan)
        dips = (noise[1:-1] < noise[:-2]) & (noise[1:-1] <= noise[2:])
        for dip in np.flatnonzero(dips & (noise[1:-1] < 0.99 * np.maximum(noise[:-2], noise[2:]))):
            near = scan[dip : dip + 3]
            for _ in range(14):
                points = np.linspace(near[0], near[-1], 17)
                lowest = int(np.clip(np.nan_to_num(self.noise(points)).argmin(), 1, 15))
                near = points[lowest - 1 : lowest + 2]
            if not self.noise(near)[1] > min(vanished, _VANISHED * noise[dip : dip + 3].max()):
                return float(near[0] * (1 - 1e-12))
        return None


def _all_at_once(function: Callable[[Any], Any], errors_mw: Floats) -> Floats | None:
    """The values from one call, or None if the function needs its errors one by one."""
    # The extra entry keeps a single error from passing for a number.
    padded = np.append(errors_mw, 0.0)
    try:
        values = np.asarray(function(padded.copy()))
        if values.dtype.kind not in "fiu":
            return None
        if values.shape == padded.shape:
            return values[:-1].astype(float)
        constant = values.ndim == 0 and function(padded.min()) == function(padded.max()) == values
    except Exception:  # Whatever is wrong shows again, and is reported, for a single error.
        return None
    return np.full(len(errors_mw), float(values)) if constant else None


def _one_value(function: Callable[[Any], Any], error_mw: float) -> float:
    try:
        value = function(np.float64(error_mw))
    except (ArithmeticError, ValueError):
        return np.nan
    return np.nan if np.iscomplexobj(value) and value.imag else float(np.real(value))
