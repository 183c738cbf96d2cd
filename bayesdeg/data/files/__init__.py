"""From text files, workbooks, Parquet files and DataFrames to a Table."""
