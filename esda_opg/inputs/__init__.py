"""Foreign objects and files, turned into checked arrays. Input is checked here and only here."""
