"""Saved files: versioned plain state, and no pickle."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jicostats._checks import names_keywords
from jicostats._design.wording import listing, reason
from jicostats._linear import LinearResults
from jicostats._results import JICOResults
from jicostats._selection.report import Average
from jicostats._storage import archive, moments, results
from jicostats._warnings import warn

_READERS: dict[str, Callable[[results.State, results.Context], Any]] = {
    "fit": results.fit_from_state,
    "average": results.average_from_state,
    "moments": moments.from_state,
}


def save(found: LinearResults, path: str | os.PathLike[str], remove_data: bool) -> None:
    """Write a fit or an average."""
    data = found._data.without_rows() if remove_data else found._data
    lone = data.design.groups[found._slopes.sizes == 1]
    if data.sample is None and data.center and len(lone):
        warn(
            f"The file holds each group's means, and for {listing(lone)} those are the "
            "group's only row. Leave such groups out before you share the file.",
            "PrivacyWarning",
        )
    if isinstance(found, JICOResults):
        archive.write(path, "fit", results.fit_to_state(found, data))
    else:
        assert isinstance(found, Average)
        archive.write(path, "average", results.average_to_state(found, data))


@names_keywords
def load(
    path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None
) -> Any:
    """Open a file that ``save`` wrote, in this or any earlier release.

    No code in the file is run, apart from formula terms made of patsy's and NumPy's
    pure functions.

    Parameters
    ----------
    path : str or path
    context : mapping, optional
        Your own functions that the formula calls, by name.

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
    ...     res.save(f"{folder}/penguins.jico", remove_data=True)
    ...     jico.load(f"{folder}/penguins.jico").params.equals(res.params)
    True
    """
    if context is not None and not isinstance(context, Mapping):
        raise TypeError(
            "context must map names to functions, such as {'log2': log2}, "
            f"got {type(context).__name__}."
        )
    with Path(path).expanduser().open("rb") as file:
        try:
            kind, state = archive.read(file)
            if kind not in _READERS:
                raise archive.FormatError(f"it holds a {kind!r}. Upgrade jicostats")
            return _READERS[kind](state, context)
        except archive.FormatError as error:
            cause = str(error)
        except Exception as error:  # damage can surface anywhere, as any exception
            cause = reason(error)
            if "context=" not in cause:
                cause = f"it is cut short or damaged ({cause}). Copy or save it again"
    raise ValueError(f"Cannot load {os.fspath(path)!r}: {cause}.")
