"""What a plan must keep to. Each `Rule` in a module of this folder is found by itself."""
