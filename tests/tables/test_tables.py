import math
import zipfile
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from warnsys.errors import InputError
from warnsys.tables import cells, formats, read_table, safe_cell


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "suction,theta\n1,0.45\n10,0.4\n100,0.25\n",
        "suction;theta\r\n1;0,45\r\n10;0,4\r\n100;0,25",
        "suction\ttheta\r1\t0,45\r10\t0,4\r100\t0,25\r",
        "sep=|\nsuction|theta\n1|0.45\n10|0.4\n100|0.25\n",
        "suction  theta\n  1  0.45\n 10  0.4\n100\t0.25\n",
        '"Suction", "Theta",\n"1", "0,45",\n,,\n"10", "0,4",\n\n"100", "0,25",\n,,\n',
        "Sample 7, north pit\nTested,2024-01-31\n\nsuction;theta\n1;0,45\n10;0,4\n100;0,25\n",
        "Site,Ridge\nsuction,theta\nkPa,m3/m3\n1,0.45\n10,0.4\n100,0.25\nMean,0.37\nBy the lab\n",
        "Depth,0.5\nsuction,theta,note\n1,0.45,a;b\n10,0.4,c;d\n100,0.25,e;f\n",
        "# exported\n# suction,theta\n1,0.45\n# dried\n10,0.4\n1e2,.25\n",
        "suction,theta\n1,0.45\nsuction,theta\n１０,0.4\n100,0.25\n",
        '```\nsuction,theta,note\n1,0.45,"two\nlines"\n10,0.4\n100,0.25\n```\n',
    ],
)
def test_one_table_in_many_forms(table, text):
    read = table(text)
    assert read.numbers("suction").tolist() == [1, 10, 100]
    assert read.numbers("theta").tolist() == [0.45, 0.4, 0.25]


def test_units_and_groups_join_the_names(table):
    read = table(",wet,,dry,\nid,mass,volume,mass,volume\n,g,cm3,g,cm3\na,1,2,3,4\n")
    assert read.names == [
        "id",
        *(f"{a} {b}" for a in ("wet", "dry") for b in ("mass (g)", "volume (cm3)")),
    ]


def test_without_a_header_columns_are_numbered(table):
    read = table("2010-12-09\n2010-12-12\n")
    assert (read.names, read.line(1)) == (["column 1"], 2)


def test_labels_without_values_are_data(table):
    read = table("class,c,phi\nwater,,\nsand,0,35\nclay,9,25\nbare rock,,\nSource: survey,,\n")
    assert read.text("class") == ["water", "sand", "clay", "bare rock"]


def test_a_table_of_words_keeps_every_row(table):
    assert table("class,name\nA,sand\nB,clay\n").text("name") == ["sand", "clay"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "2"], [1.234, 2]),
        (["1.234,5", "1 234,5", "1,234.5", "1'234'567"], [1234.5, 1234.5, 1234.5, 1234567]),
        (["−2", "", "NaN", "n/a", "1,5E-3"], [-2, math.nan, math.nan, math.nan, 0.0015]),
    ],
)
def test_numbers(table, column, expected):
    assert_array_equal(
        table("k\tv\n" + "".join(f"1\t{c}\n" for c in column)).numbers("v"), expected
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("k,v\n1,about 2\n2,3\n3,4\n", 'line 2, column "v": "about 2" is no number'),
        ("k,v\n1,2\n\n2,inf\n", 'line 4, column "v"'),
        ("k,v\n1,1_0\n", "no number"),
        ("k,v\n1,1e999\n", "no number"),
        ('k,v\n1,"1,234"\n', "decimal mark or a thousands separator"),
        ("k;v\n1;1.234\n2;0,5\n", "decimal mark or a thousands separator"),
        ("k,v\n1,2\n2,2,5\n", "line 3: the row has more cells"),
        ('k,v,n\n1,2,"a\n2,3,b\n', "line 2: a quotation mark"),
        ('k,v,n\n1,2,"a\n2,3,b\n3,4,"c\n', "line 2: a quotation mark"),
        ("k,v,v\n1,2,3\n", "several columns are called"),
        ("k,vv\n1,2\n", 'Did you mean "vv"'),
        ("k,v\n", "no rows"),
        ("\n", "empty"),
    ],
)
def test_faults_are_placed(table, text, words):
    with pytest.raises(InputError, match=words):
        table(text).numbers("v")


@pytest.mark.parametrize(
    ("limit", "text"),
    [("ROWS", "a\n" + "1\n" * 20), ("CELLS", "a,b,c,d\n" * 9), ("COLUMNS", "a," * 20 + "\n1")],
)
def test_limits(table, monkeypatch, limit, text):
    monkeypatch.setattr(cells, f"MAX_{limit}", 10)
    with pytest.raises(InputError, match=f"limit of 10 {limit.lower()}"):
        table(text)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path):
    at = datetime.fromisoformat("2026-07-01 00:59:59.900")
    rows = [["Title"], [], ["when", "clock", "v"], [at, time(1), 1.234], [at, timedelta(1), "0.5"]]
    read = read_table(save_workbook(tmp_path / "b.xlsx", Notes=[["Read me"]], Data=rows))
    assert read.numbers("v").tolist() == [1.234, 0.5]
    assert read.text("clock") == ["01:00:00", "24:00:00"]
    assert read.times_s("when", UTC)[0] == datetime(2026, 7, 1, 1, tzinfo=UTC).timestamp()
    assert read.line(0) == 4


def test_sheets(tmp_path):
    path = save_workbook(tmp_path / "b.xlsx", one=[["v"], [1], [2]], two=[["v"], [3], [4]])
    assert read_table(path, sheet="Two").numbers("v").tolist() == [3, 4]
    with pytest.raises(InputError, match="--sheet"):
        read_table(path)
    with pytest.raises(InputError, match='Did you mean "two"'):
        read_table(path, sheet="twoo")


def test_unreadable_workbooks(tmp_path, monkeypatch):
    path = tmp_path / "b.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big", "0" * 5000)
    with pytest.raises(InputError, match="no readable Excel workbook"):
        read_table(path)
    monkeypatch.setattr(formats, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        read_table(path)


def test_safe_cell():
    for text in ("=1+1", "+1", "-1", "@a", " =1", "\t1", "＝1"):
        assert safe_cell(text) == f"'{text}"
    assert safe_cell("km-42") == "km-42"
