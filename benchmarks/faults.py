"""Kill, freeze, starve and cut off a real service many times, and compare its products with an undisturbed one's.

It needs root, to mount a small file system.
"""

from benchmarks.setting_up import parser_for, set_up
from tests.support.cloud import Cloud
from tests.support.faults import LAYOUTS, Storm
from tests.support.predictors import train_with_neighbours


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--faults", type=int, default=22, help="for each of the two layouts")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--layout", choices=LAYOUTS, help="only this one")
    with set_up(parser) as options:
        root = options.scratch
        weights = train_with_neighbours(root / "weights")
        for number, layout in enumerate([options.layout] if options.layout else LAYOUTS):
            with Cloud() as cloud:
                storm = Storm(root / f"layout{number}", cloud, weights, layout, seed=options.seed, runs=8, leads=48)
                storm.blow(options.faults)
            versions = len(storm.customer.seen)
            print(f"{layout}: all {storm.expected_count} files equal; {versions} versions seen, none in part or poorer")
            print(
                "  " + ", ".join(f"{name.replace('_', ' ')} {n}" for name, n in sorted(storm.counts.items())),
                flush=True,
            )


if __name__ == "__main__":
    main()
