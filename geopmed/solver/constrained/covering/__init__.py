"""Covering every one of very many rows, under the side constraints."""
