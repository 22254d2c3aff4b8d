"""What the layers hand each other: problems, contracts and results."""
