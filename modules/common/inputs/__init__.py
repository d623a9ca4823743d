"""What a run says about its inputs: what it understood, what is implausible, and what has no effect."""
