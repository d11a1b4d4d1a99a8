"""`python -m mes_cli` is `mes`."""

from mes_cli import main

main()
