"""The error for a question that the data cannot answer."""


class Refusal(ValueError):
    """The data cannot give what was asked for, though the arguments are in order.

    Users catch it as a ``ValueError``. ``analyze`` catches this class alone, and
    reports it as a finding, so that any other error still reaches the user.
    """
