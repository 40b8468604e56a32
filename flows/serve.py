"""Serve every flow as a Prefect deployment."""

from importlib import import_module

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
        from prefect.types.entrypoint import EntrypointType

        flows = [getattr(import_module(f".{name}", __package__), name) for name in FLOWS]
        deployments = [flow.to_deployment("kstpp", entrypoint_type=EntrypointType.MODULE_PATH) for flow in flows]
        print(
            f"Serving {', '.join(FLOWS)} at {url.removesuffix('/api')}; Ctrl-C stops. In another shell:\n"
            f"  export PREFECT_API_URL={url}\n"
            "  prefect deployment run study/kstpp --watch --param study=quick",
            flush=True,
        )
        prefect.serve(*deployments, limit=1, print_starting_message=False, query_seconds=3)
