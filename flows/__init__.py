"""Prefect flows for each step of a study, and the commands that DVC and make call.

The wheel ships this package as `kstpp.flows`, so its modules import each other relatively.
"""

import os
from pathlib import Path
from urllib.request import getproxies

# DVC_ROOT stays the real project while `dvc exp run --temp` works in a copy.
_PREFECT_HOME = Path(os.environ.get("DVC_ROOT", ".")).resolve() / ".prefect"

# Prefect and Dask read these when they are imported. A value that the user has set wins.
for _name, _value in {
    "DASK_LOGGING__DISTRIBUTED": "warning",
    "DO_NOT_TRACK": "true",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    "PREFECT_HOME": str(_PREFECT_HOME),
    "PREFECT_UI_STATIC_DIRECTORY": str(_PREFECT_HOME / "ui"),
}.items():
    os.environ.setdefault(_name, _value)


def _keep_loopback_from_proxies() -> None:
    """Prefect's and MLflow's clients send even calls to this machine to a proxy, unless `no_proxy` names it."""
    proxies = getproxies()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if not proxies or exempt == ["*"]:
        return
    # On macOS and Windows, any variable of this kind hides the system's proxies, which downloads still need.
    for scheme, url in proxies.items():
        os.environ.setdefault(f"{scheme}_proxy", url)
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(dict.fromkeys([*exempt, "127.0.0.1", "localhost"]))


_keep_loopback_from_proxies()
