"""The feature table that every analysis starts from, and the words for its columns."""
