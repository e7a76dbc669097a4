"""The ways in: a model, the moments of a table, and a saved file.

They check arguments and call the layers below.
"""
