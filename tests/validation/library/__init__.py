"""covsis in the CosmoSIS standard library's own examples."""
