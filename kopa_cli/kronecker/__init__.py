"""Rearrangement, selection and fitting: KoPA on plain matrices."""
