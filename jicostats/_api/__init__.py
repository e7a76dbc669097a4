"""Every class that a user holds.

They check arguments, call the layers below, and put the user's labels on what returns.
"""
