"""Open a saved file as the object that was saved."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jicostats._api.model import JICO
from jicostats._api.moments import Moments
from jicostats._base import checks
from jicostats._base.messages import reason
from jicostats._results.cross_validation import Average
from jicostats._results.fit import ESTIMATORS, JICOResults
from jicostats._storage import archive
from jicostats._storage.migration import State, upgrade
from jicostats._storage.results import (
    Context,
    average_from_state,
    fit_from_state,
    moments_from_state,
)


def _fit(state: State, context: Context) -> JICOResults:
    if state["method"] not in ESTIMATORS:
        raise archive.FormatError(
            f"it holds a fit by the method {state['method']!r}, which this release "
            "lacks. Upgrade jicostats"
        )
    results_type = ESTIMATORS[state["method"]]
    data, estimate, calibration, limits = fit_from_state(
        state, context, results_type._method
    )
    results = results_type(data, estimate, JICO._of(data) if data.has_rows else None)
    if calibration:
        results._calibration = calibration
    if limits:
        results._limits = limits
    results.summary()  # It reads nearly every number, so damage shows now, not later.
    return results


def load(
    path: str | os.PathLike[str],
    *,
    context: Mapping[str, Any] | None = None,
    max_bytes: int = archive.MAX_BYTES,
) -> Any:
    """Open a file that ``save`` wrote, in this or any earlier release.

    Loading runs no code from the file. Predicting runs its formula's terms, which may
    use only arithmetic and a list of patsy's and NumPy's pure functions.

    Parameters
    ----------
    path : str or path
    context : mapping, optional
        Your own functions that the formula calls, by name.
    max_bytes : int, default 500 million
        The most that unpacking may add to the size of a file that was zipped again.

    Returns
    -------
    JICOResults, Average or Moments
        Whichever was saved.

    Examples
    --------
    >>> import tempfile
    >>> import jicostats as jico
    >>> data = jico.datasets.load("penguins")
    >>> res = jico.from_formula("body_mass_g ~ .", data, groups="species").fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/penguins.jico")
    ...     jico.load(f"{folder}/penguins.jico").params.equals(res.params)
    True
    """
    if context is not None and not isinstance(context, Mapping):
        raise TypeError(
            "context must map names to functions, such as {'log2': log2}, "
            f"got {type(context).__name__}."
        )
    max_bytes = checks.count(max_bytes, "max_bytes", minimum=0)
    with Path(path).expanduser().open("rb") as file:
        try:
            kind, version, state = archive.read(file, max_bytes)
            if kind not in ("fit", "average", "moments"):
                raise archive.FormatError(f"it holds a {kind!r}. Upgrade jicostats")
            state = upgrade(kind, version, state)
            if kind == "moments":
                return Moments(moments_from_state(state, context))
            if kind == "average":
                return Average(*average_from_state(state, context))
            return _fit(state, context)
        except archive.FormatError as error:
            cause = str(error)
        except Exception as error:  # damage can surface anywhere, as any exception
            cause = (
                f"it is cut short or damaged ({reason(error)}). Copy or save it again"
            )
    raise ValueError(f"Cannot load {os.fspath(path)!r}: {cause}.")
