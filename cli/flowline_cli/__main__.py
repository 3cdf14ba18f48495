"""`python -m flowline_cli`."""

from flowline_cli import main

main()
