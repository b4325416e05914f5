"""Binary formats, and the layouts of the competitions' data sets."""
