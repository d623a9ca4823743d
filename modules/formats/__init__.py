"""The readers and writers of every file format. They know nothing of the stages."""
