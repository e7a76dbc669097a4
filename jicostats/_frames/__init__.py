"""From any table to clean columns, groups and rows: the code that knows dtypes."""
