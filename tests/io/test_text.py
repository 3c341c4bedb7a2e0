import warnings
import zipfile

import pytest

from ccopf import CcopfWarning, InputError
from ccopf.io import text
from ccopf.io.text import check_size, read_text

TEXT = "bus,name\n1,Köln\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_is_read_without_a_warning(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    with warnings.catch_warnings(action="error"):
        assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_its_mark_in_either_byte_order(tmp_path, encoding):
    (tmp_path / "marked").write_bytes(f"\ufeff{TEXT}".encode(encoding))
    assert read_text(tmp_path / "marked") == TEXT
    (tmp_path / "bare").write_bytes(TEXT.encode(encoding))
    with pytest.raises(InputError, match="byte-order mark"):
        read_text(tmp_path / "bare")


def test_a_guessed_code_page_shows_what_it_gives(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(CcopfWarning, match="Köln"):
        assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("table", ["bus\n{}\n", "bus\n{}\n\n", "{}\t1\t2\n", "bus;mw\n{};1,5\n"])
@pytest.mark.parametrize("name", ["A", "Liège", "Århus", "É", "20°C", "€/MWh"])
def test_tiny_tables_are_read_as_written(tmp_path, encoding, table, name):
    (tmp_path / "a").write_bytes(table.format(name).encode(encoding))
    assert read_text(tmp_path / "a") == table.format(name)


@pytest.mark.parametrize("name", ["Москва", "北京", "Łódź", "±5", "coding: cp1252 é"])
def test_utf_8_is_never_taken_for_anything_else(tmp_path, name):
    for rows in (1, 2, 1000):
        (tmp_path / "a").write_bytes(f"{name},5\n".encode() * rows)
        assert read_text(tmp_path / "a") == f"{name},5\n" * rows


def test_a_file_of_two_encodings_warns(tmp_path):
    (tmp_path / "a").write_bytes("Köln, ".encode() + "Liège".encode("cp1252"))
    with pytest.warns(CcopfWarning, match="KÃ"):
        read_text(tmp_path / "a")


def test_comments_in_another_code_page_leave_the_numbers_alone(tmp_path):
    (tmp_path / "a").write_bytes("x = 1; % 東京、大阪\ny = 2;".encode("shift_jis"))
    lines = read_text(tmp_path / "a", comment="%").split("\n")
    assert [line[:6] for line in lines] == ["x = 1;", "y = 2;"]


def test_a_guess_that_touches_only_comments_is_quiet(tmp_path):
    (tmp_path / "a").write_bytes("x = 1; % Köln".encode("cp1252"))
    with warnings.catch_warnings(action="error"):
        assert read_text(tmp_path / "a", comment="%") == "x = 1; % Köln"


def test_what_is_no_text_file_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "cut").write_bytes(TEXT.encode("utf-16")[:-1])
    causes = {"binary": "not a text", "cut": "damaged", "absent": "no file", ".": "folder"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_the_size_limit_holds_on_disk_and_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    (tmp_path / "a.csv").write_text("0" * 1001)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", "0" * 1001)
    assert (tmp_path / "a.xlsx").stat().st_size < 1000
    for name in ("a.csv", "a.xlsx"):
        with pytest.raises(InputError, match="the limit is"):
            check_size(tmp_path / name)
