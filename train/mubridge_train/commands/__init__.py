"""The subcommands of `mubridge`. Each parses and prints, and imports its work only when it runs."""
