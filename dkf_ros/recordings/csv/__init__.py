"""CSV files as loggers and spreadsheets save them, and the readings in them."""
