"""Rounds, deadlines and neighbour health. It is handed time and messages, and has no clock."""
