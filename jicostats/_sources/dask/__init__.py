"""Dask frames: ``scan`` each partition, give its rows their ``folds``, and reduce."""
