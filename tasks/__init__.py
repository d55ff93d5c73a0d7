"""The stages of the pipeline and their I/O."""
