"""Dask schedulers and workers started as users start them, on loopback."""

import sys
import sysconfig
import venv
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from tests.harness.processes import Process, eventually, free_port

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def python_without_sslr(folder):
    """A new environment that sees this one's libraries. Their .pth files, and so this checkout, stay out."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder), "platbase": str(folder)}))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin" / "python"


def tls_settings(folder):
    """Dask's own configuration, as environment variables, with one self-signed certificate for all."""
    security = Security.temporary()
    (folder / "certificate.pem").write_text(security.tls_ca_file)
    (folder / "key.pem").write_text(security.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": folder / "certificate.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": folder / "certificate.pem", f"TLS__{role}__KEY": folder / "key.pem"}
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}


@contextmanager
def scheduler(protocol="tcp", env=None):
    port = free_port()
    command = (sys.executable, "-P", "-m", "dask", "scheduler", "--protocol", protocol, "--port", port, *LOOPBACK)
    with Process(*command, env=env) as process:
        process.wait_for("Scheduler at")
        process.address = f"{protocol}://127.0.0.1:{port}"
        yield process


@contextmanager
def worker(cluster, python=sys.executable, **options):
    command = (python, "-P", "-m", "dask", "worker", cluster.address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
    removed = cluster.output.count("Remove worker")
    with Process(*command, **options) as process:
        process.wait_for("Registered to")
        yield process
    eventually(lambda: cluster.output.count("Remove worker") > removed or cluster.popen.poll() is not None)
