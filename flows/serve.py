"""Serve every flow as a Prefect deployment."""

from contextlib import suppress
from typing import Any

from .machinery.server import prefect_server
from .params import read_params

FLOWS = (
    *("study", "generate", "download", "read", "train", "evaluate"),
    *("backtest", "measure", "calibrate", "field", "report"),
)


def serve(port: int) -> None:
    read_params()
    with prefect_server(port) as url:
        import prefect

        from . import deployments

        served = [_deployment(getattr(deployments, name)) for name in FLOWS]
        print(
            f"Serving {', '.join(FLOWS)} at {url.removesuffix('/api')}; Ctrl-C stops. In another shell:\n"
            f"  export PREFECT_API_URL={url}\n"
            "  prefect deployment run study/kstpp --watch --param study=quick",
            flush=True,
        )
        prefect.serve(*served, limit=1, print_starting_message=False, query_seconds=3, pause_on_shutdown=False)


def _deployment(flow: Any) -> Any:
    """Serving a flow again replaces its deployment. So it takes over what the user has set on the earlier one."""
    from prefect import get_client
    from prefect.client.schemas.actions import DeploymentScheduleCreate
    from prefect.exceptions import ObjectNotFound
    from prefect.types.entrypoint import EntrypointType

    kept: dict[str, Any] = {}
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        earlier = client.read_deployment_by_name(f"{flow.name}/kstpp")
        keys = ("schedule", "active", "slug", "parameters", "max_scheduled_runs")
        schedules = [
            DeploymentScheduleCreate(**{key: getattr(each, key) for key in keys}) for each in earlier.schedules
        ]
        kept = {
            "schedules": schedules or None,
            "parameters": earlier.parameters,
            "paused": earlier.paused,
            "tags": earlier.tags,
        }
    return flow.to_deployment("kstpp", entrypoint_type=EntrypointType.MODULE_PATH, **kept)
