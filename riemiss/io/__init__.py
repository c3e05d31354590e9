"""Read and write parcel tables, images and models."""

from riemiss.io._parcels import Parcels
from riemiss.io._tables._fill import fill_table
from riemiss.io._tables._read import read_parcels
from riemiss.io._tables._report import TableReport
from riemiss.io._tables._write import write_table

__all__ = ["Parcels", "TableReport", "fill_table", "read_parcels", "write_table"]
