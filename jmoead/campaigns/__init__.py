"""A campaign kept in files: a space in TOML, and a log in CSV or a workbook."""
