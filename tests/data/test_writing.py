"""What stands at a path stays what it was: a link, a pipe, a device, a private file."""

import errno
import os
import signal
import stat
import sys
import threading
from pathlib import Path

import pytest

import bayesdeg as bd
from bayesdeg.data.writing import check_writable, expanded, replacing, replacing_folder, uninterrupted

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def write(path, text="new"):
    with replacing(path) as draft:
        draft.write_text(text)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("permissions", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_gets_a_new_time(tmp_path, permissions):
    write(path := tmp_path / "file", "old")
    path.chmod(permissions)
    os.utime(path, (0, 0))
    with replacing(path) as draft:
        assert mode(draft) & ~permissions == 0
        draft.write_text("new")
    assert (path.read_text(), mode(path)) == ("new", permissions)
    assert path.stat().st_mtime > 0


def test_a_new_file_has_the_usual_mode(tmp_path):
    write(tmp_path / "ours")
    (tmp_path / "plain").write_text("")
    assert mode(tmp_path / "ours") == mode(tmp_path / "plain")


def test_a_read_only_file_is_refused(tmp_path, monkeypatch):
    write(path := tmp_path / "file", "old")
    monkeypatch.setattr(os, "access", lambda place, _: place != path)  # root may write anything
    with pytest.raises(bd.BayesdegError, match="it is read-only"):
        write(path)
    assert path.read_text() == "old"


def test_a_link_is_followed(tmp_path):
    (link := tmp_path / "link").symlink_to(tmp_path / "folder" / "file")
    with pytest.raises(bd.BayesdegError, match="folder is missing"):
        check_writable(link)
    (tmp_path / "folder").mkdir()
    for text in ("first", "second"):
        write(link, text)
        assert link.is_symlink()
        assert (tmp_path / "folder" / "file").read_text() == text


def test_impossible_paths_get_a_plain_error(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    write(tmp_path / "file")
    for name in ("loop", "x" * 300, "file/inside"):
        with pytest.raises(bd.BayesdegError, match="Cannot write"):
            write(tmp_path / name)


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe)
    assert os.read(reader, 10) == b"new"
    assert pipe.is_fifo()
    os.close(reader)


def test_a_terminal_is_written_to():
    reader, terminal = os.openpty()
    write(os.ttyname(terminal))
    assert os.read(reader, 10) == b"new"
    os.close(reader)
    os.close(terminal)


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write("~/file")
    assert (tmp_path / "file").read_text() == "new"
    assert expanded("~$wear.xlsx") == Path("~$wear.xlsx")


def test_a_folder_comes_back_if_its_successor_cannot_take_its_place(tmp_path, monkeypatch):
    (folder := tmp_path / "folder").mkdir(0o750)
    with replacing_folder(folder) as draft:
        write(draft / "first")
    assert mode(folder) == 0o750
    rename = Path.rename

    def refusing(self, target):
        if (self / "second").exists():
            raise OSError(errno.EACCES, "Permission denied")
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", refusing)
    with pytest.raises(bd.BayesdegError, match="Permission denied"), replacing_folder(folder) as draft:
        write(draft / "second")
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["folder", "first"]


def test_ctrl_c_inside_a_finaliser_is_not_lost():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            Finalised()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_any_thread_may_write_a_folder(tmp_path):
    def work():
        with replacing_folder(tmp_path / "folder") as draft:
            write(draft / "file")

    (thread := threading.Thread(target=work)).start()
    thread.join()
    assert (tmp_path / "folder" / "file").read_text() == "new"
