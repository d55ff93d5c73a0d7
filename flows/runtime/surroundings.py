"""Adjusts the environment of a locked-down machine before Prefect reads it. Child processes inherit the result."""

import os
from pathlib import Path

from tasks.storage.home import Home

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def prepare_environment(home: Home) -> None:
    """Let Prefect reach loopback past any proxy, and give it a folder that it can write to."""
    _keep_loopback_off_the_proxy()
    _give_prefect_a_folder(home)


def _keep_loopback_off_the_proxy() -> None:
    """Exempt loopback from the proxy, which stays in force for the hosts that the user names, such as object stores."""
    given = {name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")}
    lists = [name for name in given if name.lower() == "no_proxy"]
    if not any(value for name, value in given.items() if name not in lists):
        return
    hosts = [host for name in lists for host in given[name].replace(",", " ").split()]
    for name in given:
        del os.environ[name]
    # Prefect's HTTP client refuses to start over a setting that it cannot parse, even one that it would not use.
    usable = {name: value for name, value in given.items() if name not in lists and _is_usable({name: value})}
    hosts = [host for host in hosts if _is_usable({"no_proxy": host})]
    direct = "*" if "*" in hosts else ",".join(dict.fromkeys([*hosts, *_LOOPBACK]))
    os.environ.update(usable, no_proxy=direct, NO_PROXY=direct)


def _give_prefect_a_folder(home: Home) -> None:
    """Point Prefect at the home if it cannot write to its own folder, which a service account may not have."""
    default = Path(os.environ.get("PREFECT_HOME") or os.path.expanduser("~/.prefect"))
    if not os.access(default if os.path.exists(default) else default.parent, os.W_OK | os.X_OK):
        if os.path.exists(default / "profiles.toml"):
            os.environ.setdefault("PREFECT_PROFILES_PATH", str(default / "profiles.toml"))
        os.environ["PREFECT_HOME"] = str(home.folder("prefect"))


def _is_usable(setting: dict[str, str]) -> bool:
    import httpx

    os.environ.update(setting)
    try:
        httpx.Client(verify=False).close()
    except (ImportError, ValueError, httpx.InvalidURL):
        return False
    finally:
        for name in setting:
            del os.environ[name]
    return True
