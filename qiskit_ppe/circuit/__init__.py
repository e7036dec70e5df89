"""What can be proved about a circuit and an operator without running anything."""
