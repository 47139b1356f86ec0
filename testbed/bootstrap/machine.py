"""What the lab needs from the machine, and what to do about each thing that it lacks."""

from __future__ import annotations

import os
import shlex
import shutil
import site
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from testbed.errors import CellcacheError

# Each program, with the Debian and Ubuntu package that brings it.
LAB_TOOLS = {
    "mnexec": "mininet",
    **dict.fromkeys(
        ["ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl", "ovs-appctl"],
        "openvswitch-switch",
    ),
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "unshare": "util-linux",
    "mount": "mount",
    "ifconfig": "net-tools",
    "sysctl": "procps",
}
PROMPT_TOOLS = {"ping": "iputils-ping", "curl": "curl", "tcpdump": "tcpdump"}
SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin")
NAMESPACE_ADVICE = "start the container with --privileged, or use the virtual machine in vagrant/"
NOT_LINUX = "the lab needs Linux: use the virtual machine in vagrant/, or `cellcache simulate`"


def require_lab() -> None:
    """Raise unless a lab can start here. Adds the system's folders to PATH, which `su` and cron leave out."""
    require_root()
    os.environ["PATH"] = search_path()
    missing = missing_tools(LAB_TOOLS)
    if missing:
        raise CellcacheError(f"the lab needs {', '.join(missing)}. Fix: {install_advice(missing)}")
    refusal = namespace_refusal()
    if refusal:
        raise CellcacheError(f"the lab cannot make its namespaces ({refusal}). Fix: {NAMESPACE_ADVICE}")


def require_root() -> None:
    if sys.platform != "linux":
        raise CellcacheError(NOT_LINUX)
    if not is_root():
        raise CellcacheError(f"the lab needs root (`simulate` and `solve` do not). Run:\n  {sudo_command()}")


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def sudo_command() -> str:
    """This very command under sudo, which replaces PATH and drops the rest of the environment."""
    kept = {name: value for name, value in os.environ.items() if name.startswith("CELLCACHE_")}
    if os.environ.get("PYTHONPATH"):
        kept["PYTHONPATH"] = os.environ["PYTHONPATH"]
    if Path(__file__).is_relative_to(site.getuserbase()) and site.getusersitepackages() in sys.path:
        kept["PYTHONUSERBASE"] = site.getuserbase()
    if Path(sys.argv[0]).name == "cellcache" and os.access(sys.argv[0], os.X_OK):
        command = [os.path.abspath(sys.argv[0]), *sys.argv[1:]]
    else:
        found_by_sudo = shutil.which("python3", path=os.pathsep.join(SYSTEM_FOLDERS))
        command = ["python3" if sys.executable == found_by_sudo else sys.executable, *sys.orig_argv[1:]]
    settings = [f"{name}={value}" for name, value in kept.items()]
    return shlex.join(["sudo", *(["env", *settings] if settings else []), *command])


def search_path() -> str:
    folders = [*filter(None, os.environ.get("PATH", "").split(os.pathsep)), *SYSTEM_FOLDERS]
    return os.pathsep.join(dict.fromkeys(folders))


def find_tool(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def missing_tools(tools: Mapping[str, str]) -> dict[str, str]:
    return {name: package for name, package in tools.items() if not find_tool(name)}


def install_advice(tools: Mapping[str, str]) -> str:
    packages = " ".join(dict.fromkeys(tools.values()))
    if find_tool("apt-get"):
        return f"sudo apt-get install --no-install-recommends {packages}"
    return f"install what your system has for Debian's {packages}"


def namespace_refusal(command: Sequence[str] = ("ip", "link", "set", "lo", "up")) -> str | None:
    """Why throwaway namespaces like the lab's cannot be made, or `command` fails in them."""
    try:
        done = subprocess.run(
            ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", *command],
            env={**os.environ, "PATH": search_path()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return (" ".join(done.stderr.split()) or f"exit status {done.returncode}") if done.returncode else None
