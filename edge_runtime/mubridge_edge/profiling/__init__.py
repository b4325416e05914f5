"""What a model costs on this machine: time, memory and, where there is a sensor, power."""
