"""Reads plant data as people bring it, and puts it on an even time grid."""

from controller.workbench.data.calculated import read_variables
from controller.workbench.data.options import ReadOptions, read_options
from controller.workbench.data.reader import read_record, read_records, record_from_arrays

__all__ = [
    "ReadOptions",
    "read_options",
    "read_record",
    "read_records",
    "read_variables",
    "record_from_arrays",
]
