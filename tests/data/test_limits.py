"""Files beyond the stated limits are refused before they are parsed."""

import io
import os
import zipfile

import pytest

from hmjax.data import limits, read_years
from hmjax.errors import InputError
from tests.data.saving import as_workbook

SHEET = "xl/worksheets/sheet1.xml"


def workbook_with(rows_xml):
    """A real workbook with more XML at the end of its sheet."""
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(as_workbook({"A": [["year", "x"], [1960, 1]]}))) as original,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as padded,
    ):
        for name in original.namelist():
            xml = original.read(name)
            if name == SHEET:
                xml = xml.replace(b"</sheetData>", rows_xml + b"</sheetData>")
            padded.writestr(name, xml)
    return content.getvalue()


def test_file_size(saved):
    source = saved("")
    os.truncate(source.file, limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50,000,000 bytes"):
        read_years(source)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: "1960,1\n" * (limits.ROWS + 1), "1,048,576 rows"),
        (lambda: "1," * (limits.CELLS + 1), "5,000,000 cells"),
        (lambda: workbook_with(b" " * limits.EXPANDED_BYTES), "100,000,000 bytes when unpacked"),
        (lambda: workbook_with(b'<c t="n"/>' * limits.EXCEL_CELLS), "1,000,000 cells"),
        (lambda: workbook_with(b'<row><c r="XFD3"/></row>' * 100), "1,000,000 cells"),
        (lambda: workbook_with(b'<row r="2000000000"/>'), "1,048,576 rows"),
    ],
)
def test_contents(saved, make, limit):
    with pytest.raises(InputError, match=f"data.csv is over the limit of {limit}"):
        read_years(saved(make()))


def test_formulas_give_their_stored_results(saved):
    rows = (
        b'<row r="3"><c r="A3"><v>1961</v></c><c r="B3"><f>1+1</f><v>2</v></c></row>'
        b'<row r="4"><c r="A4"><v>1962</v></c><c r="B4" t="str"><f>""</f><v></v></c></row>'
    )
    assert read_years(saved(workbook_with(rows)))[1].values.tolist() == [1, 2]
