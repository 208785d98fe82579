from pathlib import Path

import pytest

from stokes_dirichlet_control.support.text import decode

pytestmark = pytest.mark.quick

SHORT = [
    "# µ\n",
    "°\n",
    "ä\n",
    "é\n",
    '1\n2 1 "90°"\n',
    '1\n2 1 "Wände"\n',
    '1\n1 1 "entrée"\n',
    "x [µm];y;u;v\n1;2;3;4\n",
    "# 20 °C\nx,y,u,v\n1,2,3,4\n",
    "value = [“2·y²”, 0]\n",
]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_short_western_files(encoding, caplog):
    for text in SHORT:
        for ending in ("\n", "\r\n"):
            caplog.clear()
            assert decode(text.replace("\n", ending).encode(encoding), Path("a")) == text
            assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le", "utf-16-be"])
def test_one_letter_in_a_long_table(encoding):
    text = "1,2,3,4\n" * 900 + "# é\n" + "1,2,3,4\n" * 90
    assert decode(text.encode(encoding), Path("a")) == text


@pytest.mark.parametrize(("comment", "encoding"), [("Düse", "cp850"), ("入口、", "shift_jis")])
def test_a_comment_in_another_encoding_spoils_nothing_else(comment, encoding, caplog):
    assert decode(f"# {comment}\nx = 1\n".encode(encoding), Path("a")).endswith("\nx = 1\n")
    assert "save it as UTF-8" in caplog.text


@pytest.mark.parametrize("padding", [b"\x1a", b"\0", b"\0" * 500])
def test_padding_at_the_end(padding):
    assert decode(b"x,y,u,v\n1,2,3,4\n" + padding, Path("a")) == "x,y,u,v\n1,2,3,4\n"
