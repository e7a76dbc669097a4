"""Each group's slope for each term, unshrunken and with a standard error.

``groups`` prepares the rows. ``marginal`` and ``partial`` give the two kinds of slope,
the second from a ``mixed_model``. ``reasons`` says which slopes cannot be had,
``pooling`` combines the others over the groups, and ``estimate`` runs it all.
"""
