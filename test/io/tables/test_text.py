import pytest

from secure_tracking.errors import InputError
from secure_tracking.io.tables import text
from secure_tracking.io.tables.text import read_text


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file.txt").write_bytes(data)
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_the_same_text(saved, encoding, newline):
    assert read_text(saved(f"Süd,1{newline}Nord,2{newline}".encode(encoding))) == "Süd,1\nNord,2\n"


def test_another_code_page_must_be_named(saved):
    path = saved("a\nСевер".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read_text(path)
    assert read_text(path, "cp1251") == "a\nСевер"


def test_byte_order_mark_overrules_the_named_encoding(saved):
    assert read_text(saved("Süd".encode("utf-8-sig")), "cp1251") == "Süd"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"PK\x03\x04sheet", None, "Save the sheet as CSV"),
        (b"time,range\n\x00\x01\x02 and more", None, "binary"),
        ("Süd\n".encode() + b"\xff", None, "line 2.*neither UTF-8"),
        (b"a", "klingon", "not a text encoding"),
        (b"a", "hex", "not a text encoding"),
        (b"\xff", "ascii", "not valid ascii"),
    ],
)
def test_what_is_not_text_is_named(saved, data, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(data), encoding)


def test_absent_file_folder_and_oversize_file_are_refused(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    assert read_text(saved(b"x" * 10)) == "x" * 10
    for path, message in (tmp_path / "none", "does not exist"), (tmp_path, "folder"), (saved(b"x" * 11), "limit"):
        with pytest.raises(InputError, match=message):
            read_text(path)
