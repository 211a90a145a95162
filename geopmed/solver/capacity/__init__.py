"""The capacitated p-median: each row goes whole to one site."""
