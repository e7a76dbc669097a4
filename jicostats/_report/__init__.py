"""Records in, tables and notes out. Users' text is escaped here."""
