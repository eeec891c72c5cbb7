"""What is only suspected. It is told, and changes nothing."""
