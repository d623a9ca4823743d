"""The density of pairs: from measured counts, or from the masks."""
