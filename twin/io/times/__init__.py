"""The times of a table's rows: their columns, formats, zones and order."""
