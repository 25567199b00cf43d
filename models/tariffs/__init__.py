"""What a grid connection is charged for."""
