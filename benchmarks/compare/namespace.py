"""Keeps the peers off the network: Portkey and ferrogw listen on every interface."""

import os
import shutil
import subprocess
import sys

import psutil

_ENTERED = "BENCHMARK_NAMESPACE"


def is_isolated() -> bool:
    return all(name == "lo" for name, interface in psutil.net_if_stats().items() if interface.isup)


def enter() -> None:
    """Runs this command again in a network namespace that has only loopback, and returns once inside."""
    if os.environ.get(_ENTERED):
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        return
    unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*unshare, "true"]).returncode:
        raise SystemExit(f"The peers need `{' '.join(unshare)}` and `ip`. Without them, use `--gateways ours`.")
    os.execvpe("unshare", [*unshare, sys.executable, *sys.orig_argv[1:]], os.environ | {_ENTERED: "1"})
