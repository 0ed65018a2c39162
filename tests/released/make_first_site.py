"""Run by the first release, this makes a site with weights, kept forecasts, a training cache and products."""

import sys
from pathlib import Path

from tests.released import making
from tests.support.sites import PAST


def make_site(root, notes):
    site = making.new_site(root)
    for run in making.KEPT_RUNS:
        site.feeds.write_run(run, making.LEADS)
    site.pqpf("run", "--once")
    making.train_on_may(site)
    making.empty_the_feeds(site)

    site.feeds.write_run(PAST, [1, 2, 3])
    site.pqpf("run", "--once")
    making.note_the_site(site, notes, PAST)
    making.note_a_lead_more(site, notes, PAST, [6])


if __name__ == "__main__":
    make_site(*map(Path, sys.argv[1:]))
