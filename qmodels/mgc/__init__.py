"""Queues whose servers are always on."""
