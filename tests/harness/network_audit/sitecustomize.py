"""On PYTHONPATH, this records every address that any Python process uses, and refuses all but loopback."""

import os
import sys

_ADDRESS_AT = {"socket.bind": 1, "socket.connect": 1, "socket.sendto": 1}


def _audit(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in _ADDRESS_AT and isinstance(arguments[_ADDRESS_AT[event]], tuple):
        host = arguments[_ADDRESS_AT[event]][0]
    else:
        return
    host = host.decode() if isinstance(host, bytes) else host
    with open(os.environ["NETWORK_AUDIT"], "a") as record:
        record.write(f"{os.getpid()} {event} {host}\n")
    if host not in ("127.0.0.1", "::1", "localhost"):
        raise OSError(f"The test refuses {event} on {host!r}")


sys.addaudithook(_audit)
