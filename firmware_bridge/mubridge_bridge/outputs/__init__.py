"""The back ends that reach real pins. A rig file names them; none ever stands in for another."""
