"""The interfaces, the precision in which parts meet, and the loop."""
