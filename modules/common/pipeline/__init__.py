"""The link to CosmoSIS: the base of every stage, and what the stages of one pipeline share."""
