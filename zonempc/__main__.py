"""Makes `python -m zonempc` the same as the `zonempc` command."""

from zonempc._cli import main

if __name__ == "__main__":
    main()
