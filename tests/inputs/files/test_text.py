import bz2
import gzip
import lzma
import os

import pytest
import zstandard

from testbed.errors import InputError
from testbed.inputs import limits
from testbed.inputs.files.text import read_text, text_blocks

TEXT = "source,target\nZürich,Genève\n"
PACKERS = [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "input").write_bytes(content)
        return tmp_path / "input"

    return write


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "code", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(file, code, end):
    notes = []
    assert read_text(file(TEXT.replace("\n", end).encode(code)), notes) == TEXT
    assert bool(notes) == (code == "cp1252")


@pytest.mark.parametrize(
    "line",
    [
        "Москва".encode("cp1251"),
        "Łódź".encode("cp1250"),
        "東京".encode("cp932"),
        "北京".encode("gbk"),
        "Zürich".encode("cp850"),
        "Zürich".encode() + b"\xe9",
    ],
)
def test_other_code_pages_are_not_guessed(file, line):
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        read_text(file(b"a,b\nx," + line))


@pytest.mark.parametrize("pack", PACKERS)
def test_joined_compressed_files_are_read_to_the_end(file, pack):
    text = "".join(f"{number} é\r\n" for number in range(30_000))
    path = file(pack(text.encode()) + pack(b"last"))
    assert "".join(text_blocks(path, None)) == text.replace("\r", "") + "last\n"


@pytest.mark.parametrize("pack", PACKERS)
def test_a_cut_download_is_refused(file, pack):
    packed = pack("".join(f"{number**2}\n" for number in range(60_000)).encode())
    with pytest.raises(InputError, match="cut short"):
        read_text(file(packed[:-20]))


@pytest.mark.parametrize("pack", PACKERS)
def test_decompressed_size_is_limited(file, pack, monkeypatch):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 500_000)
    with pytest.raises(InputError, match="500 kB, the limit"):
        read_text(file(pack(b"a\n" * 500_000)))


def test_a_stream_may_not_expand_without_end(file, monkeypatch):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 500_000)
    with pytest.raises(InputError, match="expands more than"):
        list(text_blocks(file(bz2.compress(b"a\n" * 500_000)), None))


def test_line_length_is_limited(file):
    longest = b"x" * limits.LINE_CHARACTERS
    assert len("".join(text_blocks(file(b"a\n" + longest + b"\n"), None))) == len(longest) + 3
    with pytest.raises(InputError, match="line 2: the line is longer"):
        list(text_blocks(file(b"a\n" + longest + b"x\n"), None))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04rest", "a zip archive"),
        (b"\n<!DOCTYPE html><html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (bytes(range(256)), "not a text file"),
        ("ab".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_wrong_kinds_of_file_are_named(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(file(content))


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("pipe", "pipe or device"), (".", "folder"), ("pype", "did you mean 'pipe'")):
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)
