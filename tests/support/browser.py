"""Headless Chromium, and `pqpf view` as a real process."""

import os
import re
import select
import shutil
import subprocess
from contextlib import contextmanager

from selenium import webdriver

from tests.support import DEADLINE_SECONDS, PQPF, eventually, require


@contextmanager
def viewing(*arguments):
    """Gives the viewer's address."""
    with viewer_process(*arguments) as (_, url):
        yield url


@contextmanager
def viewer_process(*arguments, **environment):
    command = [*PQPF, "view", *map(str, arguments), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as process:
        try:
            assert select.select([process.stdout], [], [], DEADLINE_SECONDS)[0], "pqpf view did not print its address"
            yield process, re.search(r"http://[\d.:]+", process.stdout.readline())[0]
        finally:
            process.terminate()
    assert process.returncode == 0


@contextmanager
def chromium():
    require(shutil.which("chromium") and shutil.which("chromedriver"), "Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        *("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "window-size=1440,900", "no-first-run"),
        *("disable-quic", "disable-background-networking", "disable-component-update", "disable-sync"),
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(f"--{flag}")
    # With the driver's path given, Selenium looks nothing up and downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        # The page follows the reader's zone, which would otherwise be this machine's.
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "UTC"})
        yield browser


def settle(browser):
    eventually(lambda: browser.execute_script("return document.body.ariaBusy") == "false")
