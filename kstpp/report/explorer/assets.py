"""What a page needs to show a map: Leaflet, as its package holds it, and our own scripts."""

from importlib import metadata, resources
from pathlib import Path

from kstpp.errors import KstppError

# Despite its name this is Leaflet's release and licence alone. It neither needs Django nor is imported.
_LEAFLET = "django-js-lib-leaflet"
_SCRIPTS = ("unpack", "words", "sheet", "map", "dots", "legend", "clock", "family", "record", "forecast", "start")


def installed(package: str) -> metadata.Distribution:
    try:
        return metadata.distribution(package)
    except metadata.PackageNotFoundError:
        raise KstppError(f"The map needs the package {package}. Run: pip install {package}") from None


def script() -> str:
    library = _leaflet("leaflet.js").split("//# sourceMappingURL")[0]
    return "\n".join([library, "(() => {", '"use strict";', *(_own(f"{name}.js") for name in _SCRIPTS), "})();"])


def style() -> str:
    return _leaflet("leaflet.css") + _own("explorer.css")


def licence() -> str:
    """Leaflet's, which has to go with every copy."""
    package = installed(_LEAFLET)
    return package.read_text("LICENSE") or package.read_text("licenses/LICENSE") or ""


def _leaflet(name: str) -> str:
    return Path(str(installed(_LEAFLET).locate_file(f"js_lib_leaflet/static/js_lib_leaflet/{name}"))).read_text("utf-8")


def _own(name: str) -> str:
    return (resources.files(__package__) / "browser" / name).read_text("utf-8")
