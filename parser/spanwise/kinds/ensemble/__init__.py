"""Several trained models that parse as one."""
