"""What every part needs: errors, checks, optional libraries, compiling and threads."""
