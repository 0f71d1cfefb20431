"""A DDS domain on this machine that nobody else is using."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from dkoop_ros.errors import InputError

DOMAINS = range(101, 40, -1)  # their ports lie below the ephemeral range, far from the default 0
_WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


@contextlib.contextmanager
def private_domain(viewed: bool = False) -> Iterator[int]:
    """Confine this process and its children to localhost, and to a free domain, for a while.

    If it is to be `viewed`, a domain in which only RViz is left counts as free.
    """
    before = dict(os.environ)
    for domain in DOMAINS:
        first = 7400 + 250 * domain  # the first UDP port that DDS gives the domain
        # DDS leaves port first + 9 unused: holding it is the claim against another demo.
        claim = _bind(first + 9) if str(domain) != before.get("ROS_DOMAIN_ID") else None
        if not claim:
            continue
        with claim:
            taken = {port for port in (first, *range(first + 10, first + 74)) if not _is_free(port)}
            if not taken or (viewed and _only_rviz_holds(taken)):
                try:
                    _confine(domain)
                    yield domain
                finally:
                    os.environ.clear()
                    os.environ.update(before)
                return
    raise InputError(f"every DDS domain from {DOMAINS[-1]} to {DOMAINS[0]} is in use")


def _only_rviz_holds(ports: set[int]) -> bool:
    """It drives nothing, and would otherwise stay empty in the next run."""
    try:
        rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    except OSError:
        return False
    sockets = {f"socket:[{row[9]}]": int(row[1].partition(":")[2], 16) for row in rows}
    sockets = {name: port for name, port in sockets.items() if port in ports}
    of_rviz = set()
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has ended, or is another user's
            if (process / "comm").read_text().strip() == "rviz2":
                of_rviz |= {os.readlink(link) for link in (process / "fd").iterdir()}
    return set(sockets.values()) == ports and sockets.keys() <= of_rviz


def _confine(domain: int) -> None:
    for name in _WAYS_OUT:
        os.environ.pop(name, None)
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    os.environ["SKIP_DEFAULT_XML"] = "1"  # Fast DDS would read a profile from the working folder
    if os.environ.get("ROS_DISTRO") == "humble":  # which has no discovery range
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def _bind(port: int) -> socket.socket | None:
    probe = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        probe.bind(("127.0.0.1", port))
    except OSError:
        probe.close()
        return None
    return probe


def _is_free(port: int) -> bool:
    with _bind(port) or contextlib.nullcontext() as probe:
        return probe is not None
