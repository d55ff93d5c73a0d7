import stat

import pytest

from sslr.errors import InputError
from tasks.environment import seconds_from
from tasks.storage.home import Home
from tasks.storage.warehouse import open_home


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_the_option_comes_before_the_variable_and_the_default(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SSLR_HOME", str(tmp_path / "variable"))
    assert Home.at(tmp_path / "option").root == tmp_path / "option"
    assert Home.at().root == tmp_path / "variable"
    monkeypatch.delenv("SSLR_HOME")
    assert Home.at().root == tmp_path / ".sslr"


def test_a_deployed_run_finds_a_relative_home_from_its_base(tmp_path, monkeypatch):
    monkeypatch.setenv("SSLR_BASE_DIR", str(tmp_path))
    assert Home.at("reports").root == tmp_path / "reports"


@pytest.mark.parametrize("exists", [False, True])
def test_a_home_is_owner_only(tmp_path, exists):
    root = tmp_path / "it's a home"
    if exists:
        root.mkdir()
        root.chmod(0o755)
    home = open_home(root)
    assert (mode(root), mode(home.warehouse), mode(home.folder("cache", "data").parent)) == (0o700, 0o600, 0o700)


def test_a_folder_with_other_files_is_not_closed_to_their_users(tmp_path, caplog):
    (tmp_path / "notes.txt").touch()
    tmp_path.chmod(0o755)
    home = open_home(tmp_path)
    assert (mode(tmp_path), mode(home.warehouse), mode(home.folder("reports"))) == (0o755, 0o600, 0o700)
    assert "stays open to other users" in caplog.text


def test_a_file_is_no_home(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="as the home"):
        open_home(tmp_path / "file")


@pytest.mark.parametrize("text", ["soon", "0", "-1", "nan", "inf"])
def test_a_time_out_must_be_a_positive_number(monkeypatch, text):
    monkeypatch.setenv("SSLR_CLUSTER_TIMEOUT", text)
    with pytest.raises(InputError, match="SSLR_CLUSTER_TIMEOUT"):
        seconds_from("SSLR_CLUSTER_TIMEOUT", 30)
