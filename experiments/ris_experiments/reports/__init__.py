"""The result of a comparison: its rows, tables, plot and files."""
