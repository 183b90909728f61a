"""What the command line shows: tables, progress and messages."""
