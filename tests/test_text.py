import pytest

from warnsys.errors import InputError
from warnsys.text import read_text

JAPANESE = "日時,降水量(mm)\n2026年7月1日,1\n"
WESTERN = ["Précipitation à Orléans\n", "Niederschlag München, 20 °C\n", "Año,“lluvia” l’été\n"]


def read(tmp_path, data, **options):
    (tmp_path / "file").write_bytes(data)
    return read_text(tmp_path / "file", **options)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932"]
)
def test_japanese_in_each_encoding(tmp_path, encoding):
    assert read(tmp_path, JAPANESE.encode(encoding)) == JAPANESE


@pytest.mark.parametrize("text", [*WESTERN, "Précipitation\n", "Überlingen\n", "l’eau\n"])
def test_western_text_is_not_taken_for_shift_jis(tmp_path, text):
    assert read(tmp_path, text.encode("cp1252")) == text


@pytest.mark.parametrize("text", ["time,雨\n", 'name = "峠"\n', "雨量(㎜)\n"])
def test_a_little_japanese_is_enough(tmp_path, text):
    assert read(tmp_path, text.encode("cp932")) == text


def test_other_scripts_need_their_encoding_named(tmp_path):
    data = "время,осадки\n".encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(tmp_path, data)
    assert read(tmp_path, data, encoding="cp1251") == "время,осадки\n"


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (b"a\nb\n\xe9", {"encoding": "utf-8"}, "line 3: it is not valid utf-8"),
        (b"a", {"encoding": "klingon"}, "no encoding"),
        (b"a", {"encoding": "base64"}, "no encoding"),
        (b"GRIB\0\0\0\2\0\0\x017777", {}, "binary"),
        (b"a,b\n1,2\x00\x005\n", {}, "line 2: NUL bytes stand between digits"),
        (b"abcdef", {"max_bytes": 5}, "limit of 5 bytes"),
    ],
)
def test_refusals(tmp_path, data, options, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data, **options)


def test_padding_after_a_power_cut_is_dropped(tmp_path):
    assert read(tmp_path, b"a,b\n" + b"\0" * 100) == "a,b\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp932"])
@pytest.mark.parametrize("nuls", [1, 3, 512])
def test_stray_nuls_are_dropped(tmp_path, encoding, nuls):
    text = JAPANESE.replace("\n", "\0" * nuls + "\n").replace(",", "\0,")
    assert read(tmp_path, text.encode(encoding)) == JAPANESE


def test_absent_file_and_folder(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_text(path)
