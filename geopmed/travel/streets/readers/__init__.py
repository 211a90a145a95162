"""Every form of streets, read or downloaded as one network."""
