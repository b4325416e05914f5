"""From the dongle's serial port to hops of samples: port, link, packets, hops and the driver over them."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
