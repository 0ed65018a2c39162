"""Today's interface contains each release's, which `interfaces/` describes. Never edit those files by hand."""

import pytest

from tests.released.description import (
    REQUIRED,
    describe_commands,
    describe_configuration,
    describe_python,
    describe_service,
    from_text,
)
from tests.released.release import HERE, RELEASES, run_with_release


def pinned(commit):
    return (HERE / "interfaces" / f"{commit}.txt").read_text()


def has_only_gained_fallbacks(line, now):
    """Selectors are tried in order, so further ones at the end change nothing for a file that could be read."""
    return line.startswith("keyword selectors = [") and any(each.startswith(line[:-1] + ", ") for each in now)


def broken_promises(released, today):
    """Anything may be added unless it is required, and what was required may gain a default."""
    broken = [f"{heading}: is gone" for heading in released if heading not in today]
    for heading in filter(today.__contains__, released):
        then, now = released[heading], today[heading]
        relaxed = [line.partition(" = ")[0] + REQUIRED for line in now if " = " in line]
        changed = [line for line in then if line not in now + relaxed and not has_only_gained_fallbacks(line, now)]
        broken += [f"{heading}: no longer true: {line}" for line in changed]
        broken += [f"{heading}: new: {line}" for line in now if line.endswith(REQUIRED) and line not in then]
    return broken


def assert_kept(today, *kinds):
    broken = []
    for commit in RELEASES:
        released = {
            heading: lines for heading, lines in from_text(pinned(commit)).items() if heading.split()[0] in kinds
        }
        assert {heading.split()[0] for heading in released} == set(kinds)
        broken += [f"{commit}: {promise}" for promise in broken_promises(released, today)]
    assert not broken, "\n".join(broken)


def test_released_functions_and_classes_take_the_same_arguments():
    assert_kept(describe_python(), "python")


def test_released_commands_take_the_same_arguments_flags_and_presets():
    assert_kept(describe_commands(), "command")


def test_released_configuration_keys_keep_their_defaults_and_choices():
    assert_kept(describe_configuration(), "configuration")


@pytest.mark.long
def test_service_keeps_the_released_routes_metrics_and_products(site, weights_file):
    assert_kept(describe_service(site, weights_file), "route", "metric", "output", "product")


@pytest.mark.long
@pytest.mark.parametrize("commit", RELEASES)
def test_description_is_what_the_release_gives(tmp_path, commit):
    """To pin more, extend `description.py`, and copy the file that this test then names."""
    run_with_release(commit, "description", tmp_path / "code", path := tmp_path / "interface.txt")
    assert path.read_text() == pinned(commit), f"the release's description is in {path}"
