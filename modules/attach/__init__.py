"""What `covsis attach` does: it adds our stages to a pipeline of the CosmoSIS standard library."""
