"""`python -m daemon` is `pqpf`."""

from daemon.cli import main

if __name__ == "__main__":
    main()
