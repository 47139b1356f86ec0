import gzip
import sys

import pytest

from testbed.output import writing


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    (path := tmp_path / "result").write_bytes(b"old")
    with pytest.raises(RuntimeError), writing(path) as file:
        file.write(b"half")
        raise RuntimeError
    assert path.read_bytes() == b"old"
    with writing(path) as file, gzip.open(file, "wb") as packed:
        packed.write(b"new")
    assert gzip.decompress(path.read_bytes()) == b"new" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has nameless files")
def test_a_kill_while_writing_would_leave_nothing(tmp_path):
    with writing(tmp_path / "large") as file:
        file.write(bytes(100_000))
        assert not list(tmp_path.iterdir())
    assert (tmp_path / "large").stat().st_size == 100_000
