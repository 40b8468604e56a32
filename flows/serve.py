"""Serve every flow as a Prefect deployment."""

from contextlib import suppress
from typing import Any

from kstpp.errors import KstppError

from .machinery.server import prefect_server
from .monitoring.settings import Monitor
from .params import read_params
from .schema import PARAMS

_FROM_PARAMS = "params-yaml"
FLOWS = (
    *("study", "generate", "download", "read", "train", "evaluate"),
    *("backtest", "measure", "calibrate", "field", "report"),
)


def serve(port: int) -> None:
    monitors = read_params().monitors
    with prefect_server(port) as url:
        import prefect

        from . import deployments

        served = [_deployment(getattr(deployments, name)) for name in FLOWS]
        served += [_deployment(deployments.monitor, name, settings) for name, settings in monitors.items()]
        names = [*FLOWS, *(f"monitor/{name}" for name in monitors)]
        print(
            f"Serving {', '.join(names)} at {url.removesuffix('/api')}; Ctrl-C stops. In another shell:\n"
            f"  export PREFECT_API_URL={url}\n"
            "  prefect deployment run study/kstpp --watch --param study=quick",
            flush=True,
        )
        prefect.serve(*served, limit=1, print_starting_message=False, query_seconds=3, pause_on_shutdown=False)


def _deployment(flow: Any, name: str = "kstpp", monitor: Monitor | None = None) -> Any:
    """Serving a flow again replaces its deployment. So it takes over what the user has set on the earlier one."""
    from prefect import get_client
    from prefect.client.schemas.actions import DeploymentScheduleCreate
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.exceptions import ObjectNotFound
    from prefect.types.entrypoint import EntrypointType

    kept: dict[str, Any] = {}
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        earlier = client.read_deployment_by_name(f"{flow.name}/{name}")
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
    if monitor is not None:
        schedules = [each for each in kept.get("schedules") or () if each.slug != _FROM_PARAMS]
        try:
            for cron in filter(None, [monitor.schedule]):
                own = CronSchedule(cron=cron, timezone=monitor.read.timezone or "UTC")
                schedules.append(DeploymentScheduleCreate(schedule=own, slug=_FROM_PARAMS))
        except ValueError:
            cause = f'{monitor.schedule!r} is no cron expression. Write one such as "0 6 * * 1", for Mondays at six.'
            raise KstppError(f"{PARAMS}, monitors.{name}.schedule: {cause}") from None
        kept |= {"schedules": schedules or None, "parameters": kept.get("parameters", {}) | {"name": name}}
    return flow.to_deployment(name, entrypoint_type=EntrypointType.MODULE_PATH, **kept)
