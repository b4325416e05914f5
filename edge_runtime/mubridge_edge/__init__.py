"""The device side: an OpenBCI board in, commands out. Submodules are imported on demand to keep start-up short."""

__version__ = "0.1.0"
