"""Lets `python -m coagsurvey` do the same as the command `coagsurvey`."""

from coagsurvey.cli import main

if __name__ == "__main__":
    main()
