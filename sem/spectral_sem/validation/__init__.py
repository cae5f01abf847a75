"""How well a marker tells groups apart, and what is usual in healthy people."""
