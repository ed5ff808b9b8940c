"""The parts of `index-pipeline import`: its flags, its output, and its advice on a refusal."""
