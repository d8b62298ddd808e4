"""The metric of the joint move, and the coordinates in which that move travels."""
