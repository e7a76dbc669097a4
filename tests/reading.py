"""Read data as a model does, and lay what was read side by side for assertions."""

from types import SimpleNamespace

from jicostats._sources.reading import Request, read_arrays, read_frame


def from_formula(formula, frame, groups, *, clusters=None, namespace):
    request = Request(groups, clusters, "drop", adjust=None, weights=None)
    return _flat(read_frame(formula, frame, request, namespace))


def from_arrays(endog, exog, groups, *, clusters=None, missing="raise"):
    request = Request(groups, clusters, missing, adjust=None, weights=None)
    return _flat(read_arrays(endog, exog, request, center=True))


def _flat(data):
    return SimpleNamespace(**vars(data) | vars(data.rows), index=data.index)
