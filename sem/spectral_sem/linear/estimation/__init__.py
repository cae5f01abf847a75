"""The numerical work: design matrices that can be estimated, and the fits themselves."""
