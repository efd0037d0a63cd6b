"""Robots that estimate their own poses together, with the landmarks and targets that they see."""
