"""Semi-supervised inference on one regression coefficient."""
