import csv
import io
from datetime import date

import numpy as np
import pytest


class Sample:
    """Three simulated parcels, as arrays and as the rows of a table."""

    ids = ("007", "12345678901234567891", "p9")
    labels = ("Maïs", "Blé", "Colza")
    bands = ("B2", "B8", "B8A", "B11")
    dates = (date(2021, 5, 1), date(2021, 5, 21), date(2021, 6, 10))

    def __init__(self, folder):
        self.folder = folder
        self.X = np.random.default_rng(0).integers(2000, 40000, (3, 4, 3)) / 10
        self.X[1, :, 1] = self.X[2, 0, 2] = np.nan

    def long(self, gap=None, spell=lambda day: day, bands=bands):
        return [["id", "label", "date", *bands]] + [
            [self.ids[i], self.labels[i], spell(day), *self._cells(self.X[i, :, t], gap)]
            for i in range(3)
            for t, day in enumerate(self.dates)
        ]

    def wide(self, pattern="{band}_{day}"):
        names = [pattern.format(band=band, day=day) for band in self.bands for day in self.dates]
        return [["id", "label", *names]] + [
            [self.ids[i], self.labels[i], *self._cells(self.X[i].ravel(), None)] for i in range(3)
        ]

    @staticmethod
    def _cells(values, gap):
        return [gap if np.isnan(value) else value for value in values.tolist()]

    @staticmethod
    def extended(rows, **columns):
        extra = zip(*([name, *values] for name, values in columns.items()), strict=True)
        return [[*row, *cells] for row, cells in zip(rows, extra, strict=True)]

    def text(self, rows=None, **dialect):
        stream = io.StringIO()
        csv.writer(stream, **{"lineterminator": "\n"} | dialect).writerows(rows or self.long())
        return stream.getvalue()

    def save(self, content, name="table.csv"):
        if isinstance(content, list):
            content = self.text(content)
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def workbook(self, **sheets):
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(self.folder / "table.xlsx")
        return self.folder / "table.xlsx"

    def check(self, parcels):
        np.testing.assert_array_equal(parcels.X, self.X, strict=True)
        np.testing.assert_array_equal(parcels.dates, np.array(self.dates, "M8[D]"), strict=True)
        assert tuple(parcels.ids) == self.ids
        assert tuple(parcels.labels) == self.labels
        assert tuple(parcels.bands) == self.bands


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)
