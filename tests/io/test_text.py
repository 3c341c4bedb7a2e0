import warnings
import zipfile

import pytest

from ccopf import CcopfWarning, InputError
from ccopf.io import text
from ccopf.io.text import check_size, read_text

TEXT = "bus,name\n1,Köln\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_is_read_without_a_warning(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    with warnings.catch_warnings(action="error"):
        assert read_text(tmp_path / "a") == TEXT


def test_a_guessed_code_page_shows_what_it_gives(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(CcopfWarning, match="Köln"):
        assert read_text(tmp_path / "a") == TEXT


def test_a_stray_byte_does_not_spoil_the_rest(tmp_path):
    (tmp_path / "a").write_bytes("Köln, Süd, ".encode() + "Liège".encode("cp1252"))
    assert read_text(tmp_path / "a") == "Köln, Süd, Liège"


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
