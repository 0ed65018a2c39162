"""The alert rules, evaluated by Prometheus's own tool."""

import re
import shutil
import subprocess
from pathlib import Path

from tests.support import DEADLINE_SECONDS, require

CHECKOUT = Path(__file__).parents[2]
RULES = CHECKOUT / "deploy" / "alerts.yml"
SCENARIOS = Path(__file__).with_name("alert_scenarios.yml")


def promtool(*arguments):
    require(shutil.which("promtool"), "promtool is not installed")
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, timeout=DEADLINE_SECONDS)
    assert result.returncode == 0, result.stdout + result.stderr


def alerts_in(path):
    return set(re.findall(r"\bPqpf[A-Z]\w+", path.read_text()))


def test_rules_are_valid():
    promtool("check", "rules", "--lint-fatal", RULES)


def test_alerts_fire_on_faults_and_not_on_a_normal_day():
    promtool("test", "rules", SCENARIOS)


def test_every_alert_has_a_scenario_and_advice():
    assert alerts_in(RULES) == alerts_in(SCENARIOS) == alerts_in(CHECKOUT / "docs" / "alerts.md") != set()
