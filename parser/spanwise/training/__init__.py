"""Training from configs: single runs, fine-tuning, sweeps and distillation."""
