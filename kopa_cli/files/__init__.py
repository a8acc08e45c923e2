"""Pixels and metadata in and out."""
