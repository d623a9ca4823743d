"""What the other modules of a pipeline, above all those of the CosmoSIS standard library, have made."""
