"""`kstpp init`: a ready pipeline workspace for the installed package."""

import shlex
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from kstpp.errors import KstppError
from kstpp.files import write_text

_PACKAGE = Path(__file__).parents[1]
_COPIED = ("params.yaml", "dvc.yaml", ".gitignore", ".dvcignore")
_DVC_FILES = {
    ".dvc/config": "[core]\n    analytics = false\n    check_update = false\n",
    ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
}


def command(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where the workspace goes.")]) -> None:
    """Make a workspace in which `dvc repro` compares models. It needs the pipeline extra."""
    files = _workspace_files()
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file. Give a folder.")
    if taken := [name for name in files if (folder / name).exists()]:
        raise KstppError(f"{folder}: {', '.join(taken)} would be overwritten. Choose a new folder.")
    for name, text in files.items():
        write_text(folder / name, text)
    if not _under_git(folder):
        write_text(folder / ".dvc/config.local", "[core]\n    no_scm = true\n")
    print(f"Made a workspace in {folder}. Its studies are in params.yaml and in studies/. To run the first:")
    print(f"  cd {shlex.quote(str(folder))} && dvc repro")
    if not all(map(find_spec, ("dvc", "mlflow", "prefect"))):
        print('First install the pipeline extra, from where you got kstpp: pip install "PATH[pipeline]"')


def _workspace_files() -> dict[str, str]:
    # A wheel carries the files and the flows inside the package; an editable install finds them in its checkout.
    from_wheel = (_PACKAGE / "workspace").is_dir()
    source, flows = (_PACKAGE / "workspace", "kstpp.flows") if from_wheel else (_PACKAGE.parent, "flows")
    changes = {
        "    deps: [flows, kstpp, constraints.txt]\n": "",
        "python -m flows": f"python -m {flows}",
        "make repro STUDY=NAME": f"python -m {flows} repro NAME",
    }
    names = [*_COPIED, *(f"studies/{path.name}" for path in sorted(source.glob("studies/*.yaml")))]
    files = {name: (source / name).read_text(encoding="utf-8") for name in names}
    for old, new in changes.items():
        files = {name: text.replace(old, new) for name, text in files.items()}
    return files | _DVC_FILES


def _under_git(folder: Path) -> bool:
    """Start a repository in `folder` unless it lies in one. False if git cannot be used."""
    if not shutil.which("git"):
        return False
    commands = (["git", "rev-parse", "--git-dir"], ["git", "init", "--quiet"])
    return any(subprocess.run(command, cwd=folder, capture_output=True).returncode == 0 for command in commands)
