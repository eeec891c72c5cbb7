"""Taking out late reverberation."""
