"""A line from each process of a run to process 0, for the roll call and for votes.

JAX aborts when a process is missing or lost, and names none. So the processes first meet here, on
the port that JAX's coordinator then takes over. Messages are lines of JSON.
"""

import atexit
import contextlib
import ipaddress
import json
import os
import queue
import socket
import sys
import threading
import time
from typing import Any

from hmjax.errors import InputError, SolveError

RETRY_SECONDS = 0.2
GREETING_SECONDS = 5  # whatever else connects to the port cannot hold up the roll call for longer
LONGEST_MESSAGE = 1 << 22
PEER_STOPPED = "Another process of this run stopped: see its message."
GOODBYE = "goodbye"

Member = dict[str, Any]  # what a process says of itself; the roll call adds its "address"


class _Line:
    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.connection = connection
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._reader = connection.makefile("rb")

    def send(self, message: Any) -> None:
        with contextlib.suppress(OSError):  # the loss shows on reading
            self.connection.sendall(json.dumps(message).encode() + b"\n")

    def read(self, seconds: float | None = None) -> Any:
        """The next message, or None if there will be none."""
        self.connection.settimeout(seconds)
        try:
            return json.loads(self._reader.readline(LONGEST_MESSAGE))
        except (OSError, ValueError):
            return None

    def close(self) -> None:
        self._reader.close()
        self.connection.close()


class Peers:
    """The processes of a run. `members` has an entry for each, in the order of their ranks."""

    def __init__(self, rank: int, members: list[Member], lines: dict[int, _Line]) -> None:
        self.rank, self.members, self._lines = rank, members, lines

    def watch(self) -> None:
        """From now on, end this process with a message if another one dies."""
        for rank, line in self._lines.items():
            threading.Thread(target=_listen, args=(rank, line), daemon=True).start()
            atexit.register(line.send, GOODBYE)

    def anyone(self, flag: bool) -> bool:
        if self.rank:
            self._lines[0].send(bool(flag))
        votes = [line.inbox.get() for line in self._lines.values()]
        if GOODBYE in votes:
            for line in self._lines.values():
                line.inbox.put(GOODBYE)  # so that a later vote does not wait for ever
            raise InputError(PEER_STOPPED)
        flag = any([flag, *votes])
        for line in () if self.rank else self._lines.values():
            line.send(flag)
        return flag


def _listen(rank: int, line: _Line) -> None:
    while (message := line.read()) is not None:
        line.inbox.put(message)
        if message == GOODBYE:
            return
    remedy = "See its output, then repeat the command with --resume."
    print(f"Error: Process {rank} of this run was lost. {remedy}", file=sys.stderr, flush=True)
    os._exit(SolveError.exit_status)  # the main thread may be waiting for it inside XLA


def accept_peers(address: tuple[str, int], own: Member, seconds: float) -> Peers:
    """As process 0, wait for the others. Each is sent the list of members, or why there is none."""
    deadline, count = time.monotonic() + seconds, own["processes"]
    members, lines, problem = {0: own | {"address": address[0]}}, [], ""
    with _server(address, count) as server:
        while len(members) < count and not problem:
            server.settimeout(max(deadline - time.monotonic(), 1e-3))
            try:
                connection, origin = server.accept()
            except TimeoutError:
                absent = ", ".join(str(rank) for rank in range(count) if rank not in members)
                problem = f"Process {absent} of {count} did not join within {seconds:g} seconds."
                break
            line = _Line(connection)
            member = line.read(GREETING_SECONDS)
            if not (isinstance(member, dict) and member.keys() == own.keys()):
                line.close()
                continue
            lines.append((member["rank"], line))
            problem = _conflict(member, members)
            members[member["rank"]] = member | {"address": _unmapped_ipv4(origin[0])}
    if problem:
        for _, line in lines:
            line.send(problem)
            line.close()
        raise _not_joined(problem)
    # A process beside this one may have come by loopback, where other hosts could not reach it.
    ends = [_unmapped_ipv4(line.connection.getsockname()[0]) for _, line in lines]
    for rank, member in members.items():
        if rank == 0 or is_loopback(member["address"]):
            member["address"] = min(ends, key=is_loopback)
    roster = [members[rank] for rank in range(count)]
    for _, line in lines:
        line.send(roster)
    return Peers(0, roster, dict(lines))


def connect_to_leader(address: tuple[str, int], own: Member, seconds: float) -> Peers:
    deadline, place = time.monotonic() + seconds, ":".join(map(str, address))
    while True:
        try:
            line = _Line(socket.create_connection(address, min(seconds, GREETING_SECONDS)))
            break
        except OSError as error:
            if time.monotonic() > deadline:
                problem = f"Process 0 did not answer at {place} within {seconds:g} seconds"
                raise _not_joined(f"{problem} ({error.strerror or error}).") from None
            time.sleep(RETRY_SECONDS)
    line.send(own)
    answer = line.read(seconds + GREETING_SECONDS)
    if isinstance(answer, list):
        return Peers(own["rank"], answer, {0: line})
    line.close()
    raise _not_joined(answer if isinstance(answer, str) else f"Process 0 is not at {place}.")


def _server(address: tuple[str, int], backlog: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return socket.create_server(
            address, family=family, backlog=backlog, dualstack_ipv6=address[0] == "::"
        )
    except OSError as error:
        raise InputError(
            f"Process 0 cannot listen at {address[0]}:{address[1]}: {error.strerror}. "
            "Give --coordinator its own host and a free port."
        ) from None


def _conflict(member: Member, members: dict[int, Member]) -> str:
    if member["rank"] in members:
        return f"Two processes have --process-id {member['rank']}."
    for key in ("processes", "versions"):
        if member[key] != members[0][key]:
            return (
                f"Process {member['rank']} has {key} {member[key]}, "
                f"but process 0 has {members[0][key]}."
            )
    return ""


def _not_joined(problem: str) -> InputError:
    return InputError(
        f"Cannot join the other processes. {problem} Start each one once, with the same "
        "--coordinator and --processes. HMJAX_CONNECT_SECONDS sets how long they wait."
    )


def _unmapped_ipv4(address: str) -> str:
    """An IPv4 address as itself, though it came through an IPv6 socket."""
    return address.removeprefix("::ffff:")


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
