"""Random questions with random options on random small towns, each held to enumeration."""
