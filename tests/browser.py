"""A Chromium for the tests of the pages. Run as a module, this fetches one if the machine has none."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

MISSING = "No Chromium was found. Run `make browser`, or name a Chromium or Chrome in KSTPP_BROWSER."


def find():
    if chosen := os.environ.get("KSTPP_BROWSER"):
        return shutil.which(chosen) or chosen
    for name in ("chromium", "google-chrome", "chromium-browser"):
        if path := shutil.which(name):
            return path
    with sync_playwright() as playwright:
        path = playwright.chromium.executable_path
    return path if Path(path).exists() else None


def ways():
    """The system's package where we may install it, as in a container; else Playwright's, into the user's cache."""
    if shutil.which("apt-get") and os.geteuid() == 0:
        yield [["apt-get", "update", "-qq"], ["apt-get", "install", "-y", "-qq", "chromium"]]
    yield [[sys.executable, "-m", "playwright", "install", "--no-shell", "chromium"]]


def fetch():
    for commands in ways():
        for command in commands:
            print(*command, flush=True)
            subprocess.run(command, check=False, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"})
        if path := find():
            return path
    return None


if __name__ == "__main__":
    print(find() or fetch() or "No Chromium could be fetched, so the tests that need a browser will be skipped.")
