"""Where runs go: devices, processes, memory and compiled programs."""
