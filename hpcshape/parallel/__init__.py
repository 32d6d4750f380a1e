"""The split into subcommunicators, and all that ranks say to each other."""
