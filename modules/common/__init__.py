"""What all stages share: errors, options, records, numerical methods, and the link to CosmoSIS."""
