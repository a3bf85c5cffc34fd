import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from towline.config.text import read_text

SAVED = [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"\xfe\xff", "utf-16-be")]


@given(st.text("aé°³€#=1 \n"), st.sampled_from([*SAVED, (b"", "cp1252")]), st.sampled_from(["\n", "\r\n", "\r"]))
def test_text_reads_the_same_however_it_was_saved(tmp_path_factory, text, saved, ending):
    path, text = tmp_path_factory.getbasetemp() / "text", f"# {text} °C"
    path.write_bytes(saved[0] + text.replace("\n", ending).encode(saved[1]))
    assert read_text(path) == text


@pytest.mark.parametrize(("raw", "start"), [(b"", ""), (b"a = 1 # \x81\x8d\xe9", "a = 1 # ")])
def test_an_empty_file_and_a_comment_in_another_code_page_open(tmp_path, raw, start):
    (tmp_path / "text").write_bytes(raw)
    assert read_text(tmp_path / "text")[:8] == start
