import csv

import pytest

from controller.workbench.data import ReadOptions, read_record


@pytest.fixture
def read_table(tmp_path):
    """Writes rows, or text, and reads the names back. The first name is the input."""

    def read(table, names=("valve", "level"), separator=",", **options):
        path = tmp_path / "table.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            if isinstance(table, str):
                file.write(table)
            else:
                csv.writer(file, delimiter=separator).writerows(table)
        return read_record(path, names, ReadOptions(held=names[:1], **options))

    return read
