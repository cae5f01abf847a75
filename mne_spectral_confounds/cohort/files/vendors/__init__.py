"""The formats whose readers need more than MNE does."""
