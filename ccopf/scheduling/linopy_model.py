"""PyPSA's model in linopy: rows to add to it, and the limits that it puts on its units."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arguments import import_extra
from ccopf.core.arrays import Floats, Ints, Range, Sparse, picker, scatter
from ccopf.errors import UnsupportedError

_UNIT_LIMIT = re.compile(r"(Generator|Link)-.*\bp-(lower|upper|ramp_limit)")


class LinopyRows:
    """Collects rows `matrix · variables ≤ upper`. Variables go by linopy's labels; −1 is none.

    PyPSA takes a name with a hyphen for one of its components', so ours have none.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        # linopy pads all rows of a constraint to one length, so they are kept by their length.
        self._by_length: dict[int, list[tuple[Floats, Ints, Floats]]] = {}

    def labels(self, variable: str, times: pd.Index, names: pd.Index) -> Ints:
        """Times × names."""
        if variable not in self._model.variables:
            return np.full((len(times), len(names)), -1)
        labels = self._model.variables[variable].labels.transpose("snapshot", ...).to_pandas()
        return np.asarray(labels.reindex(index=times, columns=names, fill_value=-1), dtype=int)

    def new_variables(self, count: int, name: str) -> Ints:
        """Variables of 0 or more."""
        coords = [pd.RangeIndex(count, name=f"{name}_index")]
        return np.asarray(self._model.add_variables(lower=0, coords=coords, name=name).labels)

    def add(self, matrix: Sparse, labels: Ints, upper: Floats) -> None:
        """Rows without a finite bound are left out."""
        lengths, is_kept = np.diff(matrix.indptr), np.isfinite(upper)
        for length in np.unique(lengths[is_kept]):
            chosen = np.flatnonzero(is_kept & (lengths == length))
            entries = matrix.indptr[chosen, None] + np.arange(length)
            part = matrix.data[entries], labels[matrix.indices[entries]], upper[chosen]
            self._by_length.setdefault(int(length), []).append(part)

    def add_joined(self, terms: Sequence[tuple[Sparse, Ints]], upper: Floats) -> None:
        matrices, labels = zip(*terms, strict=True)
        self.add(sparse.hstack(matrices, format="csr"), np.concatenate(labels), upper)

    def commit(self) -> None:
        linopy, xarray = (
            import_extra(name, extra="pypsa", needed_by="for_pypsa")
            for name in ("linopy", "xarray")
        )
        for length, parts in self._by_length.items():
            name = f"ccopf_rows_of_{length}"
            factors, labels, upper = map(np.concatenate, zip(*parts, strict=True))
            axes, coords = (f"{name}_index", "_term"), {f"{name}_index": np.arange(len(upper))}
            terms = xarray.Dataset({"coeffs": (axes, factors), "vars": (axes, labels)}, coords)
            left = linopy.LinearExpression(terms, self._model)
            self._model.add_constraints(left <= xarray.DataArray(upper, coords), name=name)


class UnitLimits:
    """PyPSA's own limits on the generators and then the links, as `matrix` · x ≤ `upper`.

    They hold its commitment, capacities, maintenance and ramps. A unit has a reserve if they still
    hold with that deployed. Reserves are by snapshot and unit, after a row for the snapshot before.
    """

    def __init__(self, network: Any, times: pd.Index) -> None:
        model, tables = network.model, (network.c.generators, network.c.links)
        rows = LinopyRows(model)
        self.labels = np.hstack([rows.labels(f"{c.name}-p", times, c.static.index) for c in tables])
        self.sign = np.append(tables[0].static["sign"], np.ones(len(tables[1].static)))
        terms = _terms(model, [name for name in model.constraints if _UNIT_LIMIT.match(name)])
        first, row = np.unique(terms["labels"], return_index=True, return_inverse=True)[1:]
        side = np.where(terms["sign"] == ">=", -1.0, 1.0)
        factors, columns = side * terms["coeffs"].to_numpy(), terms["vars"].to_numpy()
        width = 1 + max(
            int(model.variables[name].labels.values.max(initial=0)) for name in model.variables
        )
        self.matrix = scatter(factors, row, columns, (len(first), width))
        self.upper = (side * terms["rhs"].to_numpy())[first]
        self._is_ramp = terms["is_ramp"].to_numpy(dtype=bool)[first]
        per_mw = ((self.labels >= 0) / self.sign).ravel()
        self._now = (self.matrix @ picker(self.labels.clip(0).ravel(), width, per_mw).T).tocsr()
        self._now.eliminate_zeros()
        # In the ramp into the first snapshot, PyPSA has the output before it as a constant.
        is_seam = self._is_ramp & (np.diff(self._now.indptr) == 1)
        before = sparse.diags_array(-1.0 * is_seam) @ self._now[:, : len(self.sign)]
        moves = sparse.hstack([before, self._now], format="csr")
        self.of_rise, self.of_fall = moves.maximum(0), (-moves).maximum(0)

    def taken(self, up_mw: Floats, down_mw: Floats) -> Floats:
        """How much of each row's room these reserves need."""
        return np.asarray(self.of_rise @ up_mw.ravel() + self.of_fall @ down_mw.ravel())

    def hold(self, rows: LinopyRows, up_mw: Floats, down_mw: Floats) -> None:
        is_limited = abs(self._now[~self._is_ramp]).sum(axis=0) > 0
        if (up_mw + down_mw)[1:].ravel()[~is_limited].any():
            raise UnsupportedError(
                "The limits of a unit that balances are not in PyPSA's model under their usual "
                "names, so its reserve cannot be held; use slack balancing, or ccopf.schedule."
            )
        taken = self.taken(up_mw, down_mw)
        upper = np.where(taken > 0, self.upper - taken, np.inf)
        rows.add(self.matrix, np.arange(self.matrix.shape[1]), upper)

    def ranges_mw(self, values: Floats) -> Range:
        """Each unit's limits, with all other variables at these `values`, which go by label."""
        output_mw = (values[self.labels] * self.sign).ravel()
        room = (self.upper - self.matrix @ values)[~self._is_ramp]
        terms = self._now[~self._is_ramp].tocoo()
        ends_mw, rises = output_mw[terms.col] + room[terms.row] / terms.data, terms.data > 0
        least_mw, most_mw = np.full((2, len(output_mw)), [[-np.inf], [np.inf]])
        np.minimum.at(most_mw, terms.col[rises], ends_mw[rises])
        np.maximum.at(least_mw, terms.col[~rises], ends_mw[~rises])
        return least_mw.reshape(self.labels.shape), most_mw.reshape(self.labels.shape)


def _terms(model: Any, names: list[str]) -> pd.DataFrame:
    """A row for each term of these constraints."""
    tables = [model.constraints[name].flat.assign(is_ramp="ramp" in name) for name in names]
    return pd.DataFrame(pd.concat(tables))
