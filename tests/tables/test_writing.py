import csv
import io
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import warnsys
from warnsys import tables

CELLS = st.text('\r\n\t ,"=+-@a1\x85\u2028', max_size=6)


@given(st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=3))
def test_any_text_stays_in_its_cell(rows):
    file = io.StringIO(newline="")
    tables.csv_writer(file).writerows(rows)
    assert list(csv.reader(io.StringIO(file.getvalue(), newline=""))) == rows


def test_rows_end_in_a_line_feed_and_plain_cells_are_bare():
    file = io.StringIO(newline="")
    tables.csv_writer(file).writerows([["a", -1.5, None], ["b\r"]])
    assert file.getvalue() == 'a,-1.5,\n"b\r"\n'


@pytest.mark.parametrize("lead", ["", " ", "\r", "\0", "\x01 ", "\ufeff", "\u200b"])
def test_a_formula_is_disarmed_behind_whatever_a_spreadsheet_may_drop(lead):
    assert tables.safe_cell(f"{lead}=1+1") == f"'{lead}=1+1"


def test_every_table_is_written_by_the_one_writer():
    other = re.compile(r"csv\.(Dict)?[wW]riter\(|\.to_csv\(")
    files = Path(warnsys.__file__).parent.rglob("*.py")
    assert [file.name for file in files if other.search(file.read_text())] == ["writing.py"]
