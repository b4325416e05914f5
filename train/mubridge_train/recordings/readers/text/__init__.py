"""Text files with a row for each sample. `text_files` works out which kind one is."""
