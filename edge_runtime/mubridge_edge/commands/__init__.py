"""The subcommands of `mubridge-edge`.

Each parses and prints, and imports its work only when it runs. A module's docstring is its help.
"""
