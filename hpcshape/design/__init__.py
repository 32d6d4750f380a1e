"""From design variables to material, and the rules that every design obeys."""
