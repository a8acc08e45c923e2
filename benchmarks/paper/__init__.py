"""The evidence of the KoPA paper, rebuilt with kopa's own code. See docs/paper.md."""
