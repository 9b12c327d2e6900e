"""CSV and Excel tables as people save them."""

from warnsys.tables.reading import read_table
from warnsys.tables.table import Table
from warnsys.tables.writing import csv_writer, safe_cell

__all__ = ["Table", "csv_writer", "read_table", "safe_cell"]
