"""Result types and the formats they are written in."""
