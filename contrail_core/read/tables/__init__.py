"""The one reader of tables as people save them: CSV in any dialect, Excel, Parquet, JSON and more, packed or not."""

from contrail_core.read.tables.headers import KILOMETRES, METRES, Column, Form, TableLayout
from contrail_core.read.tables.reading import read_batches, read_table

__all__ = ["KILOMETRES", "METRES", "Column", "Form", "TableLayout", "read_batches", "read_table"]
