"""`python -m kopa_cli` is the `kopa` command."""

from kopa_cli.commands.main import main

if __name__ == "__main__":
    main(prog_name="kopa")
