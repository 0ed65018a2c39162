"""Peak memory of `pqpf verify` over ten times the period, on a simulated archive."""

from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START, simulated_site, train_briefly
from daemon.cli.verify import verify
from pqpf_core.times import DAY, HOUR


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--days", type=int, default=3, help="the shorter period")
    with set_up(parser) as options:
        folder, days = options.scratch, options.days
        in_fresh_process(train_briefly, folder / "weights.safetensors", 4)
        config, feeds = simulated_site(folder, (192, 256), "[model]\nweights = 'weights.safetensors'")
        feeds.write_archive(START, START + 10 * days * DAY, [6, 12])
        peaks = [
            in_fresh_process(verify, folder / "report", config, START, START + length * DAY - HOUR)[1]
            for length in (days, 10 * days)
        ]
    print(f"{days} days: {peaks[0]:.3f} GB; {10 * days} days: {peaks[1]:.3f} GB; ratio {peaks[1] / peaks[0]:.3f}")
    conclude({"within 20%": peaks[1] <= 1.2 * peaks[0]})


if __name__ == "__main__":
    main()
