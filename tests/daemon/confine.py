"""confine.py UNIT WRITABLE COMMAND...: runs a command under a unit's restrictions, without systemd.

All but WRITABLE is read-only, no capability is left, and seccomp enforces the unit's own
SystemCallFilter= and RestrictAddressFamilies=.
"""

import ctypes
import errno
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

NEW_MOUNTS = 0x20000
BIND = 0x1000
PRIVATE_TREE = 0x44000
RECURSIVE = 0x8000
MOUNT_SETATTR = 442
ALLOW = 0x7FFF0000
ERRNO = 0x50000
EQUALS = 4
DROP_CAPABILITY = 24
NO_NEW_PRIVILEGES = 38

libc = ctypes.CDLL(None, use_errno=True)


def must(outcome):
    if outcome < 0:
        sys.exit(os.strerror(ctypes.get_errno()))


def calls_in(name):
    if not name.startswith("@"):
        return {name}
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", name], text=True)
    return set().union(*map(calls_in, re.findall(r"^ +([@\w-]+)$", listing, re.MULTILINE)))


def make_read_only_except(writable):
    must(libc.unshare(NEW_MOUNTS))
    must(libc.mount(None, b"/", None, PRIVATE_TREE, None))
    must(libc.mount(writable, writable, None, BIND, None))
    for path, set_and_clear in ((b"/", (1, 0)), (writable, (0, 1))):
        attributes = (ctypes.c_uint64 * 4)(*set_and_clear)
        must(libc.syscall(MOUNT_SETATTR, -100, path, RECURSIVE, attributes, ctypes.c_size_t(32)))


def filter_system_calls(unit):
    allowed = set()
    for rule in re.findall(r"^SystemCallFilter=(.*)", unit, re.MULTILINE):
        named = set().union(*map(calls_in, rule.lstrip("~").split()))
        allowed = allowed - named if rule.startswith("~") else allowed | named
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(ERRNO | errno.EPERM))
    for name in allowed - {"socket"}:
        seccomp.seccomp_rule_add(
            rules, ALLOW, seccomp.seccomp_syscall_resolve_name(name.encode()), 0
        )
    for family in re.search(r"^RestrictAddressFamilies=(.*)", unit, re.MULTILINE)[1].split():
        first_argument = (ctypes.c_uint64 * 3)(EQUALS << 32, getattr(socket, family), 0)
        call = seccomp.seccomp_syscall_resolve_name(b"socket")
        must(seccomp.seccomp_rule_add_array(rules, ALLOW, call, 1, first_argument))
    must(seccomp.seccomp_load(rules))


if __name__ == "__main__":
    _, unit_path, writable_path, *command = sys.argv
    make_read_only_except(writable_path.encode())
    for capability in range(64):
        libc.prctl(DROP_CAPABILITY, capability, 0, 0, 0)
    must(libc.prctl(NO_NEW_PRIVILEGES, 1, 0, 0, 0))
    filter_system_calls(Path(unit_path).read_text())
    os.execvp(command[0], command)
