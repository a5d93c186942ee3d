"""Running networks on a CPU, with their matrix products in integers."""
