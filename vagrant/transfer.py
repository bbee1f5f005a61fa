"""Usage: transfer.py send|receive ADDRESS BYTES. One TCP transfer; the receiver prints what arrived."""

import json
import socket
import sys
import time
from pathlib import Path

PORT = 5001
PATIENCE_SECONDS = 120


def ce_packets() -> int:
    """The kernel's own count of IPv4 packets that arrived with CE."""
    lines = Path("/proc/net/netstat").read_text().splitlines()
    names, values = (line.split() for line in lines if line.startswith("IpExt:"))
    return int(values[names.index("InCEPkts")])


def receive(address: str) -> None:
    before, received = ce_packets(), 0
    with socket.create_server((address, PORT)) as server, server.accept()[0] as connection:
        while data := connection.recv(1 << 16):
            received += len(data)
    print(json.dumps({"bytes": received, "ce_packets": ce_packets() - before}))


def connect(address: str) -> socket.socket:
    """Both ends start at once, so the receiver may not be listening yet."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return socket.create_connection((address, PORT))
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def main() -> None:
    role, address, size = sys.argv[1:]
    socket.setdefaulttimeout(PATIENCE_SECONDS)
    if role == "receive":
        receive(address)
    else:
        with connect(address) as connection:
            connection.sendall(bytes(int(size)))


if __name__ == "__main__":
    main()
