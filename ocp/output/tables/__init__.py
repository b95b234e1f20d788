"""Each kind of result as sentences and tables, for a terminal or a page."""
