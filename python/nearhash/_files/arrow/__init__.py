"""Parquet and Arrow's own files, through pyarrow, and tables of Arrow wherever they come from."""
