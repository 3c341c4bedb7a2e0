"""`python -m ccopf` is the `ccopf` program."""

from ccopf.cli.app import main

if __name__ == "__main__":
    main()
